"""What every block reads and writes, for one chain of one series."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.numerics.lanes import delay, positions


class Data(NamedTuple):
    """A series. Its arrays may be padded past `length`, and the padding is no part of the model."""

    y: Array  # (time,), 0 where not observed
    observed: Array  # (time,)
    offset: Array  # (time,), log exposure
    design: Array  # (time, coefficient)
    length: Array
    centre: Array  # with scale, see design.Anchor
    scale: Array


class State(NamedTuple):
    """The parameters. Those that the model lacks stay at their starting values."""

    theta: Array  # (time,)
    z: Array  # (increment,), ω / exp(h/2): differencing θ would lose a tiny ω
    h: Array  # (increment,)
    xi_eta: Array  # (increment,), the precision of each innovation η
    mu: Array
    phi: Array
    s: Array
    r: Array
    sigma: Array
    coefficients: Array  # (coefficient,)


def predictor(state: State, data: Data) -> Array:
    """ψ: the log mean count, or the mean under a Gaussian family."""
    return state.theta + effects(state, data)


def effects(state: State, data: Data) -> Array:
    if not len(state.coefficients):
        return data.offset
    return data.offset + (data.design * state.coefficients).sum(1)


def in_model(state: State, data: Data) -> Array:
    """Which increments lie before the padding."""
    return positions(state.h) < data.length - (len(state.theta) - len(state.h))


def innovations(state: State) -> Array:
    """η."""
    centred = state.h - state.mu
    return centred - state.phi * delay(centred)


def with_log_variances(state: State, h: Array) -> State:
    """The state with a new h and the same increments ω."""
    return state._replace(h=h, z=state.z * jnp.exp((state.h - h) / 2))


def total(terms: Array, mask: Array) -> Array:
    """Sum over time of the terms under `mask`."""
    return jnp.where(mask, terms, 0).sum(0)
