"""Create, remove, resize and move breaks: new h on every short segment, with θ integrated out.

A proposal changes the innovations η inside a segment and lets the change decay by φ, as the prior
would. The segment's last h stays put, so the segments' prior ratios are independent.
"""

import os
import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.priors import INNOVATION_LAWS
from nbbtf_jax.blocks.state import Data, State, in_model, innovations
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import random
from nbbtf_jax.numerics.banded import Observations
from nbbtf_jax.numerics.lanes import choose, flip, delay, lead
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.random import Key
from nbbtf_jax.numerics.segments import decide_segments

def K(n,d): return float(os.environ.get(n,d))

def update(key: Key, state: State, data: Data, model: Model, observations: Observations) -> State:
    """One pass over the segments. Its direction is random, which makes it reversible."""
    proposal_key, accept_key, direction_key = random.split(key, 3)
    h, log_ratio, ends = propose(proposal_key, state, data, model)
    backwards = random.uniform(direction_key, state.mu) < 0.5
    forward = (observations, jnp.exp(state.h), jnp.exp(h), log_ratio)
    oriented = choose(backwards, (*flip(forward), flip(delay(ends, True))), (*forward, ends))
    accepted, _ = decide_segments(*oriented, random.uniform(accept_key, h))
    return state._replace(h=jnp.where(choose(backwards, flip(accepted), accepted), h, state.h))


def propose(key: Key, state: State, data: Data, model: Model) -> tuple[Array, Array, Array]:
    """The proposed h, each increment's term of the log prior and proposal ratio, and the segments' ends."""
    law, active, eta = INNOVATION_LAWS[model.prior], in_model(state, data), innovations(state)
    cut_key, kind_key, value_key = random.split(key, 3)
    cut, kind, value = (random.uniform(each, eta) for each in (cut_key, kind_key, value_key))
    inner = active & lead(active, False)
    def step(carry, inputs):
        age, change, kind_, held = carry
        cut, kind, value, eta, nxt, fresh, inner, active = inputs
        first = age == 0
        kind_ = jnp.where(first, kind, kind_)
        gap = (age >= K("MINL",2)) & (cut < K("PC",.3))
        bump = kind_ < K("PB",.4)
        swap = kind_ > 1 - K("PS",.2)
        gap = gap & ~(swap & (age == 1))
        refresh = ~bump & ~swap & (kind < K("PR",1.) ) & ~gap
        delta = jnp.where(refresh, fresh - eta, 0)
        delta = jnp.where(bump & first, K("AMP",14) * (2 * value - 1), delta)
        delta = jnp.where(swap & first & inner, nxt - eta, delta)
        delta = jnp.where(swap & (age == 1), -held, delta)
        new_change = jnp.where(gap | ~active, 0, state.phi * change + delta)
        free = refresh | (swap & (age < 2))
        return (jnp.where(gap, 0, age + 1), new_change, kind_, delta), (new_change, jnp.where(free, 1.0, 0.0), jnp.where(gap, 1.0, 0.0))
    zero = jnp.zeros_like(state.mu)
    change, free, gap = recurse(step, (zero,) * 4, (cut, kind, value, eta, lead(eta), law.quantile(value, state.s), inner, active))[1]
    log_ratio = jnp.where(active & (free == 0), law.log_ratio(eta + change - state.phi * delay(change), eta, state.s), 0)
    return state.h + change, log_ratio, (gap > 0) | ~lead(active, False)
