"""Scores of an estimated trend against a known one. Each averages over the last axis, which is time."""

import numpy as np
from numpy.typing import ArrayLike


def rmse(truth: ArrayLike, estimate: ArrayLike) -> np.ndarray:
    """Root mean squared error: one value for arrays shaped (time,), and one a series for (series, time)."""
    truth, estimate = _checked(truth=truth, estimate=estimate)
    return np.sqrt(np.mean((estimate - truth) ** 2, axis=-1))


def interval_width(lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Mean width of pointwise intervals, the MCIW of Schafer and Matteson."""
    lower, upper = _checked(lower=lower, upper=upper)
    _require_ordered(lower, upper)
    return np.mean(upper - lower, axis=-1)


def interval_coverage(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Share of the steps whose interval holds the truth, its ends included."""
    truth, lower, upper = _checked(truth=truth, lower=lower, upper=upper)
    _require_ordered(lower, upper)
    return np.mean((lower <= truth) & (truth <= upper), axis=-1)


def _checked(**given: ArrayLike) -> tuple[np.ndarray, ...]:
    arrays = {name: np.asarray(values, float) for name, values in given.items()}
    for name, values in arrays.items():
        if np.isnan(values).any():
            raise ValueError(f"{name} holds NaN: leave those steps out")
    shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
    # A column (time, 1) would broadcast against (time,) and give a wrong answer quietly.
    lengths = {values.shape[-1] for values in arrays.values() if values.ndim}
    if len(lengths) != 1 or 0 in lengths:
        raise ValueError(f"the last axis is time, and must have one length above 0: got {shapes}")
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        raise ValueError(f"the numbers of series differ: got {shapes}") from None


def _require_ordered(lower: np.ndarray, upper: np.ndarray) -> None:
    if (lower > upper).any():
        raise ValueError(f"lower is above upper at {int((lower > upper).sum())} of {lower.size} points")
