import numpy as np
import pytest

from nbbtf_jax import interval_coverage, interval_width, rmse


def test_scores_of_one_series_and_of_several():
    truth, lower, upper = [1, 2, 3, 4], [[1, 0, 4, 0], [0, 0, 0, 0]], [[2, 2, 5, 3], [9, 9, 9, np.inf]]
    assert rmse(truth, [1, 2, 3, 10]) == 3
    assert rmse(truth, [[1, 2, 3, 10], [3, 0, 5, 2]]).tolist() == [3, 2]
    assert interval_width(lower, upper).tolist() == [1.75, np.inf]
    assert interval_coverage(truth, lower, upper).tolist() == [0.5, 1]
    assert interval_coverage(3, lower, upper).tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("score", "arguments", "cause"),
    [
        (rmse, ([1, np.nan], [1, 2]), "truth holds NaN"),
        (rmse, ([1, 2], [[1], [2]]), "last axis"),
        (rmse, ([], []), "last axis"),
        (rmse, (np.ones((2, 4)), np.ones((3, 4))), "numbers of series"),
        (interval_width, ([2, 0], [1, 1]), "lower is above upper at 1 of 2"),
        (interval_coverage, ([1, 1], [2, 0], [1, 1]), "lower is above upper"),
    ],
)
def test_bad_input_is_refused(score, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        score(*arguments)
