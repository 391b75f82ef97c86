"""The blocks that the other families and priors add, each against its exact conditional."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from nbbtf_jax.blocks import coefficients, continuous_dispersion, gaussian, innovation_sd, trend
from nbbtf_jax.blocks.priors import with_start_prior
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.banded import Observations
from tests.blocks import harness
from tests.blocks.harness import against_normal, against_weights, iterate, problem, unpadded, with_tuning
from tests.blocks.published import COUNTS
from tests.validation.scores import assert_agree


def test_continuous_dispersion():
    model = Model(dispersion="continuous", log_dispersion_prior=(1.0, 0.8))
    state, data = problem(COUNTS, 2)
    draws = iterate(with_tuning(continuous_dispersion.update, model), state, data, warmup=250, draws=150).r
    log_r, psi = np.linspace(-6, 8, 2001), (state.theta + data.offset)[:, None]
    likelihood = harness.count_log_likelihood(data.y[:, None], psi, np.exp(log_r))[data.observed].sum(0)
    prior = stats.norm.logpdf(log_r, *model.log_dispersion_prior)
    assert_agree(against_weights(np.log(draws)[:, None], log_r[None], prior + likelihood))


def test_innovation_sd():
    model = Model(prior="stochastic_volatility", volatility_scale=0.7)
    state, data = problem(COUNTS, 2)
    draws = iterate(partial(innovation_sd.update, model=model), state, data, warmup=60, draws=100).s
    s, eta = np.linspace(0.01, 8, 2000), harness.innovations(unpadded(state).h, state.mu, state.phi)
    density = stats.halfnorm.logpdf(s, scale=model.volatility_scale) + stats.norm.logpdf(
        eta[:, None], 0, s
    ).sum(0)
    assert_agree(against_weights(draws[:, None], s[None], density))


def test_gaussian_noise_with_the_trend_integrated_out():
    model = Model(family="gaussian", noise_prior=(6.0, 2.0))
    state, data = problem(COUNTS, 2, scale=2.0, sigma=2.0)
    block = with_tuning(gaussian.update_noise, model)
    draws = iterate(block, state, data, warmup=250, draws=150, chains=1024).sigma
    state, data, variance = unpadded(state), unpadded(data), np.geomspace(0.1, 300, 1000)
    density = harness.marginal_log_likelihood(data.y - data.offset, variance[:, None], state.h, data, model)
    density += stats.invgamma.logpdf(variance / data.scale**2, 6.0, scale=2.0) + np.log(variance)
    density += stats.halfcauchy.logpdf(np.exp(state.mu / 2), scale=np.sqrt(variance / data.length))
    assert_agree(against_weights(2 * np.log(draws)[:, None], np.log(variance)[None], density))


@pytest.mark.parametrize(("order", "counts"), [(1, COUNTS), (2, (np.nan, *COUNTS))])
def test_coefficients_then_trend_are_a_draw_from_their_joint_normal(order, counts):
    model = Model(order=order, initial_variance=0.5, coefficient_scale=0.6)
    state, data = problem(counts, order, coefficients=[0.4, -1.0], scale=1.5)

    def block(key, state, data):
        # exp(ψ·y/2 − ψ²/2) at each observed point, written about ψ = 1.
        reference = 1 - (data.design * state.coefficients).sum(1)
        likelihood = Observations(1.0 * data.observed, (data.y / 2 - 1) * data.observed, reference)
        first, second = random.split(key, 2)
        state, likelihood = coefficients.update(first, state, data, model, likelihood)
        return trend.draw(second, state, with_start_prior(likelihood, data, model))[0]

    draws = iterate(block, state, data, warmup=0, draws=20)
    state, data, size = unpadded(state), unpadded(data), len(counts)
    rows = np.c_[np.eye(size), data.design][data.observed]
    prior = np.eye(size + 2) / (model.coefficient_scale * data.scale) ** 2
    prior[:size, :size] = np.linalg.inv(harness.trend_covariance(state.h, data, model))
    covariance = np.linalg.inv(prior + rows.T @ rows)
    mean = covariance @ (prior[:, :size].sum(1) * data.centre + rows.T @ data.y[data.observed] / 2)
    assert_agree(
        against_normal(np.concatenate([draws.theta[:, :size], draws.coefficients], 1), mean, covariance)
    )
