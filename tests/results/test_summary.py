import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nbbtf_jax import Model
from nbbtf_jax.results.intervals import SimultaneousBand
from tests.results.synthetic import CHAINS, make_fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_trend_and_kappa_are_the_quantiles_of_the_draws():
    rng = np.random.default_rng(1)
    theta, h = (
        rng.normal(2, 0.3, (CHAINS, 250, 150)),
        rng.normal(np.linspace(-6, 0, 148), 1, (CHAINS, 250, 148)),
    )
    table = make_fit([7] * 150, theta, h=h, sd=0, dtype=float).summary(level=0.8, kappa_cutoff=0.7)
    expected = np.quantile(np.exp(theta), [0.5, 0.1, 0.9], axis=(0, 1)).T
    np.testing.assert_allclose(table[["trend", "trend_lower", "trend_upper"]], expected)
    kappa = 1 / (1 + np.exp(h))
    np.testing.assert_allclose(table["kappa"][2:], kappa.mean(axis=(0, 1)))
    np.testing.assert_allclose(table["kappa_lower"][2:], np.quantile(kappa, 0.1, axis=(0, 1)))
    assert table["kappa"][:2].isna().all()
    assert table["unshrunk"].tolist() == [False, False, *(kappa.mean(axis=(0, 1)) < 0.7)]


def test_rows_follow_the_input_and_carry_its_labels():
    time = pd.date_range("2021-03-27", periods=6, freq="D", tz="Europe/Berlin")
    counts = pd.DataFrame({"z": [1, 2, np.nan, 4, 5, 6], "bad": [-1] * 6, "a": [3] * 6}, time)
    fit = make_fit(counts, 1.0)
    table = fit.summary()
    assert table["series"].tolist() == ["z"] * 6 + ["a"] * 6
    assert table["time"].tolist() == [*time, *time]
    assert table.loc[2, ["count", "tail_probability"]].isna().all()
    pd.testing.assert_frame_equal(fit.summary("a"), table[6:].reset_index(drop=True))
    with pytest.raises(ValueError, match=r"'bad' was skipped.*negative"):
        fit.summary("bad")
    with pytest.raises(ValueError, match="did you mean 'z'"):
        fit.summary("zz")
    with pytest.raises(ValueError, match="level must be a number between 0 and 1, not 95"):
        fit.summary(level=95)


def test_growth_is_the_relative_change_a_step():
    slope = np.random.default_rng(0).normal(0.1, 0.1, (CHAINS, 250, 1))
    table = make_fit([5] * 80, slope * np.arange(80), dtype=float).summary()
    np.testing.assert_allclose(table["growth"][1:], np.expm1(np.median(slope)))
    np.testing.assert_allclose(table["growth_upper"][1:], np.expm1(np.quantile(slope, 0.975)))
    np.testing.assert_allclose(table["probability_rising"][1:], (slope > 0).mean())
    assert (make_fit([5] * 9, 1.0).summary()["probability_rising"][1:] == 0.5).all()


def test_exposure_scales_the_trend_and_leaves_the_rate():
    exposure = np.array([100, 200, 0, 400, 100.0])
    table = make_fit([10, 20, 0, 40, 10], np.log(0.1), sd=0, exposure=exposure).summary()
    np.testing.assert_allclose(table["rate"], 0.1, rtol=1e-6)
    np.testing.assert_allclose(table["trend"], 0.1 * exposure, rtol=1e-6)
    assert table.loc[2, "predicted_upper"] == 0
    assert np.isnan(table.loc[2, "tail_probability"])


def test_gaussian_families_report_the_mean_count():
    table = make_fit([9] * 6, 2.0, sd=0, sigma=0.5, model=Model(family="log_gaussian")).summary()
    np.testing.assert_allclose(table["trend"], np.exp(2 + 0.125) - 1)
    table = make_fit([9] * 6, 9.0, sd=0, sigma=3.0, h=np.log(9), model=Model(family="gaussian")).summary()
    np.testing.assert_allclose(table["trend"], 9)
    np.testing.assert_allclose(table["kappa"][2:], 0.5, rtol=1e-6)


def test_prediction_bands_are_right_near_a_hundred_million():
    counts = np.random.default_rng(0).poisson(1e8, 50)
    table = make_fit(counts, np.log(1e8), sd=0, r=500, model=Model(dispersion=500)).summary()
    truth = stats.nbinom(500, 500 / (500 + 1e8))
    error = np.sqrt(0.025 * 0.975 / (1000 * 50))
    assert abs(truth.cdf(table["predicted_lower"]).mean() - 0.025) < 4 * error + 1e-3  # 1e-3: one rank
    assert abs(truth.sf(table["predicted_upper"]).mean() - 0.025) < 4 * error + 1e-3


def test_predictions_depend_on_the_seed_and_not_on_what_was_asked_first():
    counts = np.full((2, 30), 50)
    first, again, other = (make_fit(counts, 4.0, seed=seed) for seed in (1, 1, 2))
    again.summary(1)
    pd.testing.assert_frame_equal(first.summary(), again.summary())
    assert not first.summary()["predicted_upper"].equals(other.summary()["predicted_upper"])


@pytest.mark.parametrize(
    ("length", "smoothness", "positive"), [(60, 0.99, False), (600, 0, False), (600, 0, True)]
)
def test_simultaneous_band_holds_fresh_curves(length, smoothness, positive):
    """The rough case has too few draws for any band within their envelope."""
    rng, draws, fresh = np.random.default_rng(0), 2000, 4000
    curves = rng.standard_normal((length, draws + fresh))
    for t in range(1, length):
        curves[t] = smoothness * curves[t - 1] + np.sqrt(1 - smoothness**2) * curves[t]
    curves = np.exp(curves) if positive else curves
    band = SimultaneousBand(length, draws, 0.9, positive)
    for block in np.array_split(curves[:, :draws], 3):
        band.add(block)
    lower, upper = band.bounds()
    held = ((curves[:, draws:] >= lower[:, None]) & (curves[:, draws:] <= upper[:, None])).all(axis=0)
    assert abs(held.mean() - 0.9) < 4 * np.sqrt(0.09 * (1 / draws + 1 / fresh))


@pytest.mark.parametrize("family", ["negative_binomial", "poisson", "gaussian", "log_gaussian"])
def test_one_draw_a_chain_and_a_trend_that_underflows_give_tables(family):
    theta = np.r_[np.linspace(-2000, 0, 10), np.zeros(5)]
    fit = make_fit([0] * 10 + [1] * 5, theta, h=1.0, draws=1, model=Model(family=family))
    assert np.isfinite(fit.summary()[["trend", "simultaneous_upper", "tail_probability"]]).all(axis=None)
    assert np.isfinite(fit.breaks()["ratio"]).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_series_whose_draws_failed_has_no_made_up_values():
    fit = make_fit([3] * 8, np.nan, h=np.nan, r=np.nan, mu=np.nan)
    assert fit.summary()[["trend", "predicted_upper", "tail_probability"]].isna().all(axis=None)
    assert fit.forecast(2)["predicted"].isna().all()
    assert fit.breaks().empty


def test_dispersion_note_is_given_once_and_names_the_option():
    counts = np.full((3, 8), 4)
    for r, binds in ((1, True), (2, False), (12, False), (25, True)):
        table = make_fit(counts, 1.0, r=r).diagnostics()
        assert table["r_prior_binds"].tolist() == [binds] * 3
        assert table["note"].str.contains("dispersion='continuous'").sum() == binds
    assert not make_fit(counts, 1.0, r=1, model=Model(dispersion=1)).diagnostics()["note"].any()
