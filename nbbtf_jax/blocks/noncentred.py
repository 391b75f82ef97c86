"""Random walks on μ, φ and s that hold the standardised innovations fixed, with θ integrated out.

Given h these are pinned down by all its values, most of which the data say nothing about. Here h follows them.
"""

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.metropolis import decide
from nbbtf_jax.blocks.priors import persistence_log_prior, scale_log_ratio
from nbbtf_jax.blocks.state import Data, State, in_model, innovations
from nbbtf_jax.blocks.tuning import Tuning
from nbbtf_jax.model import Model, scalar_parameters
from nbbtf_jax.numerics import banded, random
from nbbtf_jax.numerics.banded import Observations
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.random import Key


def walkers(model: Model) -> list[str]:
    return [name for name in scalar_parameters(model) if name in ("mu", "phi", "s")]


def update(
    key: Key, state: State, data: Data, model: Model, tuning: Tuning, observations: Observations
) -> tuple[State, dict[str, Array]]:
    """Move one of them, picked at random. The others' acceptance is NaN."""
    pick, step, u = random.uniforms(key, state.mu, 3)
    names = walkers(model)
    picked = {name: jnp.floor(pick * len(names)) == index for index, name in enumerate(names)}
    size = random.to_normal(step)
    steps = {name: jnp.where(picked[name], size * jnp.exp(tuning.log_steps[name]), 0) for name in names}
    state, chance = decide(u, *propose(steps, state, data, model, observations), state)
    return state, {name: jnp.where(picked[name], chance, jnp.nan) for name in names}


def propose(
    steps: dict[str, Array], state: State, data: Data, model: Model, observations: Observations
) -> tuple[Array, State]:
    """Take `steps` in μ, φ and log s. Returns the log acceptance ratio and the proposal."""
    zero = jnp.zeros_like(state.mu)
    log_stretch = steps.get("s", zero)
    new = state._replace(
        mu=state.mu + steps["mu"], phi=state.phi + steps.get("phi", zero), s=state.s * jnp.exp(log_stretch)
    )
    centred = state.h - state.mu if model.prior == "horseshoe" else jnp.zeros_like(state.h)
    log_ratio = scale_log_ratio(new, state, data, model)
    if "phi" in steps:
        eta = innovations(state) * jnp.exp(log_stretch)
        centred = recurse(lambda x, eta: (new.phi * x + eta,) * 2, zero, eta)[1]
        log_ratio += persistence_log_prior(new.phi, model) - persistence_log_prior(state.phi, model)
        log_ratio += log_stretch + (state.s**2 - new.s**2) / (2 * model.volatility_scale**2)
    new = new._replace(h=jnp.where(in_model(state, data), new.mu + centred, state.h))
    gain = banded.trend_log_likelihood(observations, new.h) - banded.trend_log_likelihood(observations, state.h)
    return log_ratio + gain.sum(0), new
