import numpy as np
import pandas as pd
import pytest

from nbbtf_jax import Model
from tests.results.synthetic import make_fit


def test_a_covariates_ratio_is_per_unit_of_it():
    covariates = pd.DataFrame({"degrees": np.arange(20.0) * 3, "law": np.arange(20) >= 15})
    per_sd = np.log([1.02, 0.7]) * covariates.astype(float).std(ddof=0).to_numpy()
    fit = make_fit([10] * 20, np.log(10), sd=0, covariates=covariates, coefficients=per_sd)
    effects, table = fit.effects(), fit.summary()
    assert effects["effect"].tolist() == ["degrees", "law"]
    np.testing.assert_allclose(effects["ratio"], [1.02, 0.7], rtol=1e-6)
    np.testing.assert_allclose(table["underlying"], 10, rtol=1e-6)
    expected = 10 * 1.02 ** (covariates["degrees"] - 28.5) * np.where(covariates["law"], 0.7, 1)
    np.testing.assert_allclose(table["trend"], expected, rtol=1e-5)


def test_weekdays_are_named_and_match_the_trend():
    counts = pd.Series(10, pd.date_range("2024-01-03", periods=28))
    fit = make_fit(counts, 2.0, sd=0, model=Model(season=7), coefficients=np.linspace(-0.3, 0.2, 6))
    effects, table = fit.effects().set_index("phase"), fit.summary()
    assert effects.index[0] == "Wednesday"
    np.testing.assert_allclose(
        effects["ratio"][table["time"].dt.day_name()], table["trend"] / table["underlying"]
    )
    assert effects["ratio"].prod() == pytest.approx(1)


@pytest.mark.parametrize(
    ("time", "period", "second"),
    [
        (pd.period_range("2020-01", periods=30, freq="M"), 12, "February"),
        (pd.date_range("2020-01-01", periods=60, freq="7D"), 52.18, "Jan 08"),
        (pd.date_range("2020-01-01", periods=60, freq="h"), 24, "01:00"),
        (pd.RangeIndex(30), 5, "step 1"),
    ],
)
def test_phases_get_calendar_names_where_they_have_them(time, period, second):
    effects = make_fit(pd.Series(3, time), 1.0, model=Model(season=period), coefficients=0.1).effects()
    assert (len(effects), effects["phase"][1]) == (int(period), second)


def test_gaussian_effects_are_differences():
    x = np.arange(10.0)
    fit = make_fit([9] * 10, 9.0, model=Model(family="gaussian"), covariates=x, coefficients=2 * x.std())
    assert fit.effects()["difference"].item() == pytest.approx(2)


def test_no_covariates_means_no_rows():
    assert make_fit([9] * 10, 2.0).effects().empty
