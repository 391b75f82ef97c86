"""Published block 4: φ given h and ξᵑ, by slice sampling."""

import jax.numpy as jnp
from jax import Array, lax

from nbbtf_jax.blocks.priors import persistence_log_prior
from nbbtf_jax.blocks.state import Data, State, in_model, innovations, total
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.lanes import delay
from nbbtf_jax.numerics.random import Key

# Past this many shrinkages φ stays put. That is reversible too, and no lane can loop for ever.
MAX_SHRINKAGES = 64


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """Neal's shrinkage procedure, from the whole of (−1, 1)."""
    active, previous = in_model(state, data), delay(state.h - state.mu)
    curvature = total(state.xi_eta * previous**2, active)
    slope = total(state.xi_eta * previous * innovations(state), active)
    level_key, trial_key = random.split(key, 2)
    level = persistence_log_prior(state.phi, model) + jnp.log(random.uniform(level_key, state.phi))

    def shrink(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        trial, phi, low, high, searching = carry
        candidate = low + (high - low) * random.uniform(random.fold_in(trial_key, trial), phi)
        change = candidate - state.phi
        inside = persistence_log_prior(candidate, model) + change * (slope - curvature * change / 2) >= level
        low, high = jnp.where(change < 0, candidate, low), jnp.where(change < 0, high, candidate)
        return trial + 1, jnp.where(searching & inside, candidate, phi), low, high, searching & ~inside

    one = jnp.ones_like(state.phi)
    start = (jnp.int32(0), state.phi, -one, one, jnp.isfinite(slope))
    phi = lax.while_loop(lambda carry: carry[4].any() & (carry[0] < MAX_SHRINKAGES), shrink, start)[1]
    return state._replace(phi=phi)
