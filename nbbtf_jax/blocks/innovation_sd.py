"""The stochastic volatility's s, given its innovations."""

import jax.numpy as jnp

from nbbtf_jax.blocks.metropolis import decide
from nbbtf_jax.blocks.state import Data, State, in_model, innovations, total
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """A random walk on log s, whose conditional sd is close to 1/√(2n)."""
    step, u = random.uniforms(key, state.s, 2)
    active = in_model(state, data)
    count, squares = total(jnp.ones_like(state.h), active), total(innovations(state) ** 2, active)
    change = 2.4 * random.to_normal(step) / jnp.sqrt(2 * count)
    s = state.s * jnp.exp(change)
    log_ratio = (1 - count) * change + squares * (state.s**-2 - s**-2) / 2
    log_ratio += (state.s**2 - s**2) / (2 * model.volatility_scale**2)
    return state._replace(s=decide(u, log_ratio, s, state.s)[0])
