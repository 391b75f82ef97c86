import itertools

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from nbbtf_jax.numerics import densities
from tests.validation.lanes import precision

BOTH = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def evaluate(function, dtype, *arguments):
    with precision(dtype):
        return np.array(jax.jit(function)(*(np.asarray(each, dtype) for each in arguments)), float)


def negative_binomial(y, mean, r):
    y, mean, r = (mpmath.mpf(float(each)) for each in (y, mean, r))
    ways = mpmath.loggamma(y + r) - mpmath.loggamma(r) - mpmath.loggamma(y + 1)
    return ways + r * mpmath.log(r / (r + mean)) + y * mpmath.log(mean / (r + mean))


def exact_difference(y, mean, new, old):
    with mpmath.workdps(50):
        rows = zip(y, mean, new, old, strict=True)
        return np.array(
            [float(negative_binomial(y, m, new) - negative_binomial(y, m, old)) for y, m, new, old in rows]
        )


def hard_points(dispersions):
    """Counts from 0 to 1e8, with means from far below them to far above."""
    counts, factors = (0, 1, 2, 7, 50, 3000, 55058, 1e8), (1e-12, 0.01, 0.5, 0.999, 1.0, 1.1, 3, 1000)
    points = [
        (y, max(y, 0.5) * factor, r) for y, factor, r in itertools.product(counts, factors, dispersions)
    ]
    return np.array(points, np.float32).T


@BOTH
def test_step_in_an_integer_r(dtype):
    y, mean, r = hard_points((1, 2, 10, 40, 1000))
    ours, eps = evaluate(densities.negative_binomial_step, dtype, y, mean, r), np.finfo(dtype).eps
    np.testing.assert_allclose(ours, exact_difference(y, mean, r + 1, r), rtol=200 * eps, atol=200 * eps)


@BOTH
def test_differences_in_a_real_r(dtype):
    y, mean, r = hard_points((0.02, 0.2, 1, 2.9, 14, 500, 1e5, 1e7))
    new = np.float32(1.3) * r
    ours = [evaluate(densities.negative_binomial_in_r, dtype, y, mean, each) for each in (new, r)]
    exact = exact_difference(y, mean, new, r)
    # Rounding the mean alone moves a log-probability by about its gradient in log mean, times eps.
    size = 1 + np.abs(ours[1]) + np.abs(y - mean) * r / (r + mean)
    assert (np.abs(ours[0] - ours[1] - exact) / size).max() < 200 * np.finfo(dtype).eps


@BOTH
def test_z_log_ratio(dtype):
    new, old = np.array(list(itertools.product((-300, -20, -1, 0, 1e-3, 2, 45, 300), repeat=2))).T
    exact, eps = np.log(np.cosh(old / 2) / np.cosh(new / 2)), np.finfo(dtype).eps
    np.testing.assert_allclose(
        evaluate(densities.z_log_ratio, dtype, new, old), exact, rtol=4 * eps, atol=4 * eps
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-12)])
def test_z_quantile_is_the_log_of_a_squared_half_cauchy(dtype, tolerance):
    u = (np.unique(np.geomspace(1, 2**22, 4000).round()) - 0.5) * 2.0**-23
    exact = 2 * np.log(stats.halfcauchy.ppf(u))
    for uniforms, quantiles in ((u, exact), (1 - u, -exact)):
        np.testing.assert_allclose(
            evaluate(densities.z_quantile, dtype, uniforms), quantiles, tolerance, tolerance
        )


def test_the_mixture_is_close_to_log_chi_squared():
    x = np.linspace(-40, 5, 20001)
    components = stats.norm.pdf(x[:, None], densities.LOG_CHI2_MEANS, np.sqrt(densities.LOG_CHI2_VARIANCES))
    gap = components @ np.array(densities.LOG_CHI2_WEIGHTS) - stats.chi2.pdf(np.exp(x), 1) * np.exp(x)
    assert sum(densities.LOG_CHI2_WEIGHTS) == pytest.approx(1, abs=1e-12)
    assert integrate.trapezoid(np.abs(gap), x) / 2 < 1e-3  # total variation
