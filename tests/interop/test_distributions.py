import jax
import numpy as np
import pytest
from scipy import special, stats

from nbbtf_jax.interop.distributions import DynamicHorseshoe, ZDistribution

FALSE_ALARM = 1e-4
DRAWS = 20_000


def half_z_log_density(x):
    return -np.log(2 * np.pi * np.cosh(x / 2))


def test_default_z_density_holds_far_into_the_tails():
    x = np.array([-300.0, -20, -1, 0, 0.5, 40, 300])
    np.testing.assert_allclose(ZDistribution().log_prob(x), half_z_log_density(x), rtol=1e-5)


def test_general_z_is_a_scaled_logit_of_a_beta():
    z, beta = ZDistribution(2.0, 0.7, loc=1.0, scale=3.0), stats.beta(2.0, 0.7)
    x = np.linspace(-15, 25, 7)
    p = special.expit((x - 1) / 3)
    np.testing.assert_allclose(z.log_prob(x), beta.logpdf(p) + np.log(p * (1 - p) / 3), rtol=1e-5)
    np.testing.assert_allclose(jax.jit(z.cdf)(x), beta.cdf(p), rtol=1e-4)
    draws = np.asarray(z.sample(jax.random.key(0), (DRAWS,)), float)
    assert stats.kstest(special.expit((draws - 1) / 3), beta.cdf).pvalue > FALSE_ALARM
    squares = (draws - float(z.mean)) ** 2
    assert abs(draws.mean() - z.mean) < 4 * stats.sem(draws)
    assert abs(squares.mean() - z.variance) < 4 * stats.sem(squares)


def test_process_draws_have_half_cauchy_innovations_and_the_stated_density():
    mu, phi = np.array([-3.0, 1.0]), np.array([0.8, 0.0])
    process = DynamicHorseshoe(mu, phi, 5)
    assert (process.batch_shape, process.event_shape) == ((2,), (5,))
    h = jax.jit(lambda d: d.sample(jax.random.key(1), (2000,)))(process)
    centred = np.asarray(h, float) - mu[:, None]
    eta = np.dstack([centred[..., :1], centred[..., 1:] - phi[:, None] * centred[..., :-1]])
    for member in range(2):
        assert stats.kstest(np.exp(eta[:, member].ravel() / 2), stats.halfcauchy.cdf).pvalue > FALSE_ALARM
    np.testing.assert_allclose(process.log_prob(h), half_z_log_density(eta).sum(-1), rtol=1e-4)


def test_a_process_needs_a_step():
    with pytest.raises(ValueError, match="num_steps"):
        DynamicHorseshoe(0.0, 0.5, 0)
