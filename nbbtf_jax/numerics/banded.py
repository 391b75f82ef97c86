"""The O(T) banded solver: draws, means and likelihoods of a path with Gaussian increments.

Eliminate the points one by one (`messages.py`), then substitute back. A trend is eliminated from its
end and drawn from its start, because the start has a prior and the end may wander without limit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nbbtf_jax.numerics.lanes import delay, flip, join, pad_start
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.messages import BY_ORDER, Message, evidence, observe


class Observations(NamedTuple):
    """exp(gradient · d − precision · d²/2) at each time, where d = path − reference.

    They include the prior on the first points. The reference is any path near the data.
    """

    precision: Array
    gradient: Array
    reference: Array


def predict(observations: Observations, s2: Array, *phi: Array) -> Message:
    """At each point, what the points before it say. `s2` has a variance for each increment."""
    precision, gradient, reference = observations
    order = len(precision) - len(s2)

    def step(message: Message, inputs: tuple[Array, ...]) -> tuple[Message, Message]:
        precision, gradient, s2, shift = inputs
        message = message.advance(s2, shift, *phi)
        return observe(message, precision, gradient), message

    start = BY_ORDER[order].flat(gradient[0], precision[0])
    s2 = pad_start(s2, order)
    if phi:  # the flat start must not depend on φ
        s2, start = s2.at[0].set(start.variance), jax.tree.map(jnp.zeros_like, start)
    return recurse(step, start, (precision, gradient, s2, shifts(reference, *phi)))[1]


def shifts(reference: Array, phi: Array | float = 1.0) -> Array:
    """How far the reference moves on the way to each point."""
    return reference - phi * delay(reference, reference[0])


def _draw(observations: Observations, h: Array, noise: Array, *phi: Array) -> tuple[Array, Array]:
    order, s = len(noise) - len(h), jnp.exp(h / 2)
    messages = observe(predict(observations, s * s, *phi), observations.precision, observations.gradient)
    last = jax.tree.map(lambda values: values[-1], messages).draw_last(noise[:order])

    def step(later: tuple[Array, ...], inputs: tuple[Any, ...]) -> tuple[Any, tuple[Array, Array]]:
        message, s, shift, noise = inputs
        point, z = message.draw_back(later, s, shift, noise, *phi)
        return point, (point[0], z)

    earlier = jax.tree.map(lambda values: values[:-1], messages)
    inputs = (earlier, pad_start(s, order - 1), shifts(observations.reference, *phi)[1:], noise[1:])
    deviation, z = recurse(step, last, inputs, reverse=True)[1]
    return join(deviation, last[0][None]), z[order - 1 :]


def _log_likelihood(observations: Observations, h: Array, *phi: Array) -> Array:
    messages = predict(observations, jnp.exp(h), *phi)
    distance, inflation = evidence(messages, observations.precision, observations.gradient)
    return -(distance + jnp.log(inflation)) / 2


def draw_trend(observations: Observations, h: Array, noise: Array) -> tuple[Array, Array]:
    """A path whose differences of order len(noise) − len(h) are N(0, exp(h)) a priori.

    Returns its deviation from the reference, and its increments over their prior sd. Standard normal
    `noise` gives a posterior draw, and zeros give the posterior mean.
    """
    deviation, z = flip(_draw(flip(observations), flip(h), noise))
    return deviation, z * (-1) ** (len(noise) - len(h))


def trend_log_likelihood(observations: Observations, h: Array) -> Array:
    """A term for each time, whose sum is the log-likelihood of h with the path integrated out, up to a
    constant. Subtract two sets of terms before summing."""
    return flip(_log_likelihood(flip(observations), flip(h)))


def draw_autoregression(observations: Observations, h: Array, phi: Array, noise: Array) -> Array:
    """As `draw_trend`, for a path with x_t − φ·x_{t−1} ~ N(0, exp(h)). Returns the deviation."""
    return _draw(observations, h, noise, phi)[0]


def autoregression_log_likelihood(observations: Observations, h: Array, phi: Array) -> Array:
    """As `trend_log_likelihood`, for the AR(1)."""
    return _log_likelihood(observations, h, phi)
