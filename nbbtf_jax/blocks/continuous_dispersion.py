"""A real r > 0: a random walk on log r, with the Pólya-Gamma variables integrated out."""

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.metropolis import decide
from nbbtf_jax.blocks.state import Data, State, predictor, total
from nbbtf_jax.blocks.tuning import Tuning
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.densities import negative_binomial_in_r
from nbbtf_jax.numerics.random import Key


def update(
    key: Key, state: State, data: Data, model: Model, tuning: Tuning
) -> tuple[State, dict[str, Array]]:
    step, u = random.uniforms(key, state.r, 2)
    proposal = state.r * jnp.exp(jnp.exp(tuning.log_steps["r"]) * random.to_normal(step))
    # r would follow an uncorrected θ down to where the counts say nothing, and θ would then overflow.
    proposal = jnp.where(tuning.searching, state.r, proposal)
    r, chance = decide(u, log_posterior_ratio(proposal, state, data, model), proposal, state.r)
    return state._replace(r=r), {"r": jnp.where(tuning.searching, jnp.nan, chance)}


def log_posterior_ratio(proposal: Array, state: State, data: Data, model: Model) -> Array:
    """In log r."""
    mean, (centre, sd) = jnp.exp(predictor(state, data)), model.log_dispersion_prior
    gain = negative_binomial_in_r(data.y, mean, proposal) - negative_binomial_in_r(data.y, mean, state.r)
    prior = ((jnp.log(state.r) - centre) ** 2 - (jnp.log(proposal) - centre) ** 2) / (2 * sd**2)
    return total(gain, data.observed) + prior
