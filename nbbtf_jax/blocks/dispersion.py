"""Published block 1: the integer r, with the Pólya-Gamma variables integrated out."""

import math

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.metropolis import decide
from nbbtf_jax.blocks.state import Data, State, predictor, total
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.densities import negative_binomial_step
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """Metropolis-Hastings, with a proposal uniform on the integers max(r − 1, 1) … r + 1."""
    pick, u = random.uniforms(key, state.r, 2)
    proposal = jnp.maximum(state.r - 1, 1) + jnp.floor(pick * _choices(state.r))
    log_ratio = log_posterior_ratio(proposal, state, data, model) + log_hastings(proposal, state.r)
    return state._replace(r=decide(u, log_ratio, proposal, state.r)[0])


def log_posterior_ratio(proposal: Array, state: State, data: Data, model: Model) -> Array:
    """For a proposal within one of r."""
    lower = jnp.minimum(proposal, state.r)
    step_up = total(negative_binomial_step(data.y, jnp.exp(predictor(state, data)), lower), data.observed)
    return (proposal - state.r) * (step_up + math.log(model.dispersion_mean) - jnp.log(lower + 1))


def log_hastings(proposal: Array, r: Array) -> Array:
    return jnp.log(_choices(r) / _choices(proposal))


def _choices(r: Array) -> Array:
    return jnp.minimum(r + 1, 3)
