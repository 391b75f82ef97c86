"""The Gaussian families: their likelihood needs no augmenting, and has a noise scale σ."""

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks import trend
from nbbtf_jax.blocks.metropolis import decide
from nbbtf_jax.blocks.priors import scale_log_ratio, with_start_prior
from nbbtf_jax.blocks.state import Data, State, effects, total
from nbbtf_jax.blocks.surrogate import Surrogate
from nbbtf_jax.blocks.tuning import Tuning
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import banded, random
from nbbtf_jax.numerics.banded import Observations
from nbbtf_jax.numerics.random import Key


def observations(state: State, data: Data) -> Observations:
    precision = jnp.where(data.observed, 1 / state.sigma**2, 0)
    reference = jnp.where(data.observed, data.y, data.centre) - effects(state, data)
    return Observations(precision, jnp.zeros_like(precision), reference)


def augment(key: Key, state: State, data: Data, tuning: Tuning) -> Surrogate:
    return Surrogate(observations(state, data), jnp.zeros_like)


def update_noise(
    key: Key, state: State, data: Data, model: Model, tuning: Tuning
) -> tuple[State, dict[str, Array]]:
    """A random walk on log σ with θ integrated out, and then θ."""
    walk_key, theta_key = random.split(key, 2)
    step, u = random.uniforms(walk_key, state.sigma, 2)
    proposal = state.sigma * jnp.exp(jnp.exp(tuning.log_steps["sigma"]) * random.to_normal(step))
    sigma, chance = decide(u, log_posterior_ratio(proposal, state, data, model), proposal, state.sigma)
    state = state._replace(sigma=sigma)
    return trend.draw(theta_key, state, with_start_prior(observations(state, data), data, model))[0], {
        "sigma": chance
    }


def log_posterior_ratio(sigma: Array, state: State, data: Data, model: Model) -> Array:
    """In log σ, with θ integrated out."""

    def terms(state: State) -> Array:
        return banded.trend_log_likelihood(with_start_prior(observations(state, data), data, model), state.h)

    proposal, change, (shape, scale) = (
        state._replace(sigma=sigma),
        jnp.log(sigma / state.sigma),
        model.noise_prior,
    )
    likelihood = (terms(proposal) - terms(state)).sum(0) - total(change, data.observed)
    prior = scale * ((data.scale / state.sigma) ** 2 - (data.scale / sigma) ** 2) - 2 * shape * change
    return likelihood + prior + scale_log_ratio(proposal, state, data, model)
