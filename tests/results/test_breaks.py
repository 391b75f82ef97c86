import numpy as np
import pandas as pd
import pytest

from nbbtf_jax import Model
from tests.results.synthetic import exact_h, make_fit


def breaks_of(mean, order, **given):
    theta = np.log(mean)
    counts = pd.Series(np.round(mean), pd.period_range("2000", periods=len(mean), freq="Y"))
    return make_fit(counts, theta, h=exact_h(theta, order), model=Model(order=order), **given).breaks()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("after", "direction"), [(50, "up"), (2, "down")])
def test_a_jump_is_one_row_with_its_ratio(order, after, direction):
    (row,) = breaks_of([10] * 20 + [after] * 20, order).itertuples()
    assert (row.start.year, row.end.year, row.direction) == (2020, 2019 + order, direction)
    assert [row.ratio, row.lasting_ratio] == pytest.approx([after / 10] * 2, rel=1e-5)
    assert [row.before, row.after] == pytest.approx([10, after], rel=0.01)


@pytest.mark.parametrize("order", [1, 2])
def test_a_storm_shows_its_size_and_that_it_passed(order):
    (row,) = breaks_of([10] * 20 + [200] + [10] * 20, order).itertuples()
    assert (row.peak.year, row.direction) == (2020, "up")
    assert [row.ratio, row.lasting_ratio] == pytest.approx([20, 1], rel=1e-5)


def test_a_plunge_below_the_floor_is_no_break():
    table = breaks_of([5] * 10 + [1e-3] * 10 + [1e-5] * 10, 1)
    assert table["start"].dt.year.tolist() == [2010]
    assert table["ratio"].item() == pytest.approx(0.01 / 5, rel=0.01)


@pytest.mark.parametrize(("step", "share_up", "rows"), [(1, 0.9, 0), (1, 0.99, 1), (5, 0.9, 1)])
def test_only_a_break_at_the_first_step_needs_a_sure_direction(step, share_up, rows):
    after = np.arange(20) >= step
    theta = 2 + np.where(np.arange(250) < 250 * share_up, 1, -1)[:, None] * after
    fit = make_fit([10] * 20, theta, h=exact_h(1.0 * after, 1), model=Model(order=1))
    assert len(fit.breaks()) == rows


def test_the_floor_is_on_counts_not_on_rates():
    table = breaks_of([1e-5] * 10 + [5e-5] * 10, 1, exposure=np.full(20, 1e6))
    assert table[["ratio", "before"]].to_numpy().ravel() == pytest.approx([5, 10], rel=0.01)


def test_no_breaks_is_an_empty_table_with_its_columns():
    table = breaks_of([10] * 20, 2)
    assert table.empty
    assert list(table)[:7] == ["series", "start", "end", "direction", "ratio", "ratio_lower", "ratio_upper"]


def test_the_cutoff_is_a_setting():
    theta = np.log([10] * 10 + [20] * 10)
    h = np.where(np.diff(theta) > 0, np.log(0.25), -30)  # κ = 0.8
    fit = make_fit([10] * 20, theta, h=h, model=Model(order=1))
    assert [len(fit.breaks(kappa_cutoff=cutoff)) for cutoff in (None, 0.5)] == [1, 0]
