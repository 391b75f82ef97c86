"""How every statistical check is judged: a gap in standard errors, against one limit."""

import numpy as np

# A right sampler passes this limit by chance 7 times in a million comparisons.
LIMIT = 4.5


def score(estimates, expected, expected_error=0.0):
    """Gap between the mean of independent `estimates` (last axis) and `expected`, in standard errors."""
    estimates = np.asarray(estimates, float)
    variance = estimates.var(-1, ddof=1) / estimates.shape[-1]
    return (estimates.mean(-1) - expected) / np.sqrt(variance + np.square(expected_error))


def worst(scores):
    """(name, size) of the largest of the named scores. A NaN is the worst of all."""
    sizes = {
        name: float(np.nan_to_num(np.abs(z), nan=np.inf, posinf=np.inf).max()) for name, z in scores.items()
    }
    return max(sizes.items(), key=lambda item: item[1])


def assert_agree(scores):
    name, size = worst(scores)
    assert size < LIMIT, f"{name} is {size:.1f} standard errors out: {np.round(scores[name], 1)}"
