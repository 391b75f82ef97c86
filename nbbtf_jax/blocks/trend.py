"""Published block 2: θ given Pólya-Gamma variables."""

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.priors import with_start_prior
from nbbtf_jax.blocks.state import Data, State, effects, predictor
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import banded, polya_gamma, random
from nbbtf_jax.numerics.banded import Observations
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    xi_key, theta_key = random.split(key, 2)
    likelihood = pseudo_observations(draw_xi(xi_key, state, data), state, data)
    return draw(theta_key, state, with_start_prior(likelihood, data, model))[0]


def draw_xi(key: Key, state: State, data: Data) -> Array:
    """ξ_t ~ PG(y_t + r, ψ_t − log r), and 0 for a missing count."""
    xi = polya_gamma.draw(key, data.y + state.r, predictor(state, data) - jnp.log(state.r))
    return jnp.where(data.observed, xi, 0)


def pseudo_observations(xi: Array, state: State, data: Data) -> Observations:
    """exp(ℓ·ψ − ξ·ψ²/2), with ℓ = ξ·log r + (y − r)/2, written about log(y + ½)."""
    near = jnp.log(data.y + 0.5)
    gradient = (data.y - state.r) / 2 - xi * (near - jnp.log(state.r))
    return Observations(xi, jnp.where(data.observed, gradient, 0), near - effects(state, data))


def draw(key: Key, state: State, observations: Observations) -> tuple[State, Array]:
    """θ ~ N(Q⁻¹ℓ, Q⁻¹). Returns its deviation from the reference too, which has more digits than θ."""
    deviation, z = banded.draw_trend(observations, state.h, random.normal(key, state.theta))
    return state._replace(theta=observations.reference + deviation, z=z), deviation
