"""Published block 3: h given the increments and ξᵑ, through a normal mixture for log χ²₁."""

import itertools
import math

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.state import Data, State, in_model, with_log_variances
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import banded, random
from nbbtf_jax.numerics.densities import LOG_CHI2_MEANS, LOG_CHI2_VARIANCES, LOG_CHI2_WEIGHTS
from nbbtf_jax.numerics.lanes import positions
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    component_key, noise_key = random.split(key, 2)
    active, centred = in_model(state, data), state.h - state.mu
    # log ω² − h. A z that rounded to exactly 0 has no logarithm, and says nothing this sweep.
    seen = active & (state.z != 0)
    residual = jnp.where(seen, 2 * jnp.log(jnp.abs(state.z)), 0)
    mean, variance = draw_components(component_key, residual)

    precision, first = jnp.where(seen, 1 / variance, 0), jnp.where(positions(centred) == 0, state.xi_eta, 0)
    observations = banded.Observations(
        precision + first, precision * (residual - mean) - first * centred, centred
    )
    noise = random.normal(noise_key, centred)
    change = banded.draw_autoregression(observations, -jnp.log(state.xi_eta[1:]), state.phi, noise)
    return with_log_variances(state, state.h + jnp.where(active, change, 0))


def draw_components(key: Key, residual: Array) -> tuple[Array, Array]:
    """Mean and variance of each residual's mixture component."""

    def log_density(weight: float, mean: float, variance: float) -> Array:
        return math.log(weight / math.sqrt(variance)) - (residual - mean) ** 2 / (2 * variance)

    components = list(zip(LOG_CHI2_WEIGHTS, LOG_CHI2_MEANS, LOG_CHI2_VARIANCES, strict=True))
    widest = log_density(*components[-1])  # dividing by it keeps the total above 0
    cumulative = list(itertools.accumulate(jnp.exp(log_density(*each) - widest) for each in components))
    threshold = random.uniform(key, residual) * cumulative[-1]
    mean, variance = jnp.full_like(residual, components[0][1]), jnp.full_like(residual, components[0][2])
    for below, (_, next_mean, next_variance) in zip(cumulative, components[1:], strict=False):
        mean = jnp.where(below < threshold, next_mean, mean)
        variance = jnp.where(below < threshold, next_variance, variance)
    return mean, variance
