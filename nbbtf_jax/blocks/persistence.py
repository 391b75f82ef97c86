"""Published block 4: φ given h and ξᵑ, by slice sampling."""

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.priors import persistence_log_prior
from nbbtf_jax.blocks.state import Data, State, in_model, innovations, total
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.lanes import delay
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.random import Key

# Past this many shrinkages φ stays put. That is reversible too, and no lane can loop for ever.
SHRINKAGES = 32


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """Neal's shrinkage procedure, from the whole of (−1, 1)."""
    active, previous = in_model(state, data), delay(state.h - state.mu)
    curvature = total(state.xi_eta * previous**2, active)
    slope = total(state.xi_eta * previous * innovations(state), active)
    u = random.uniforms(key, state.phi, 1 + SHRINKAGES)
    level = persistence_log_prior(state.phi, model) + jnp.log(u[0])

    def shrink(interval: tuple[Array, Array], u: Array) -> tuple[tuple[Array, Array], None]:
        low, high = interval
        candidate = low + (high - low) * u
        change = candidate - state.phi
        inside = persistence_log_prior(candidate, model) + change * (slope - curvature * change / 2) >= level
        # The first candidate inside the slice closes the interval on itself.
        return (
            jnp.where(inside | (change < 0), candidate, low),
            jnp.where(inside | (change >= 0), candidate, high),
        ), None

    one = jnp.ones_like(state.phi)
    low, high = recurse(shrink, (-one, one), u[1:])[0]
    return state._replace(phi=jnp.where(low == high, low, state.phi))
