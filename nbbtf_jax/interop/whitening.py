"""Coordinates in which the trend is close to standard normal given h, for NUTS.

The trend is built from left to right. Each innovation is its conditional mean, given the past and a
Gaussian stand-in for the data, plus its conditional sd times a free coordinate. That map is triangular,
so its Jacobian is the product of those sds. A poor stand-in slows NUTS but cannot change the posterior.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

PILOT_BANDWIDTH = 2.0  # steps
PILOT_STRENGTH = 3.0  # counts: a smaller count leans on its neighbours, a larger one stands alone


class Whitened(NamedTuple):
    theta: Array  # (time,)
    innovations: Array  # (increment,): each increment over its prior sd
    log_jacobian: Array  # of (the first `order` trend values, the innovations) in the free coordinates


class _Ahead(NamedTuple):
    """What later points say, as −2 log density: a(level + b·slope − m)² + c·slope² − 2v·slope."""

    a: Array
    m: Array
    b: Array
    c: Array
    v: Array


def pilot_means(counts: np.ndarray) -> np.ndarray:
    """Rough positive means, about which to expand a count likelihood."""
    observed = ~np.isnan(counts)
    filled = np.where(observed, counts, 0.0)
    total, share = (gaussian_filter1d(x.astype(float), PILOT_BANDWIDTH) for x in (filled, observed))
    nearby = (total + 0.1) / (share + 0.01)
    return np.where(observed, (filled + PILOT_STRENGTH) / (1 + PILOT_STRENGTH / nearby), nearby)


def whiten(free: Array, sd: Array, targets: Array, weights: Array, initial_sd: ArrayLike) -> Whitened:
    """The trend at `free` (time,), for increment sds `sd` and stand-in data N(targets, 1/weights).

    The first values have prior mean 0. Every weight must be positive.
    """
    order = len(free) - len(sd)
    zero = jnp.zeros((), free.dtype)

    def backward(ahead: _Ahead, point: tuple[Array, ...]) -> tuple[_Ahead, _Ahead]:
        target, weight, variance = point
        a, m, b, c, v = seen = _observe(ahead, target, weight)
        if order == 1:
            return _Ahead(a / (1 + a * variance), m, zero, zero, zero), seen
        kept, reach = 1 / (1 + variance * c), b + 1
        spread = variance * kept
        a, m = a / (1 + a * reach**2 * spread), m - reach * spread * v
        return _Ahead(a, m, kept * reach, kept * c, kept * v), seen

    points = (targets[order:], weights[order:], sd**2)
    ahead, seen = lax.scan(backward, _Ahead(*[zero] * 5), points, reverse=True)
    a, m, b, c, v = seen

    first_weights = weights[:order] + 1 / jnp.square(initial_sd)
    first_targets = targets[:order] * weights[:order] / first_weights
    first, first_log_jacobian = _first_values(free[:order], ahead, first_targets, first_weights)

    # Each innovation is intercept − on_level·level − on_slope·slope, at the point before.
    reach = b + 1
    curvature = a * reach**2 + c
    variance = 1 / (1 + sd**2 * curvature)
    gain = sd * variance
    intercept = gain * (a * reach * m + v) + jnp.sqrt(variance) * free[order:]

    def forward(state: tuple[Array, Array], point: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (level, slope), (intercept, on_level, on_slope, sd) = state, point
        innovation = intercept - on_level * level - on_slope * slope
        change = slope + sd * innovation
        return (level + change, change if order == 2 else zero), innovation

    start = (first[-1], first[-1] - first[0])
    innovations = lax.scan(forward, start, (intercept, gain * a * reach, gain * curvature, sd))[1]
    log_jacobian = first_log_jacobian + jnp.log(variance).sum() / 2
    return Whitened(integrate(first, sd * innovations), innovations, log_jacobian)


def integrate(first: Array, increments: Array) -> Array:
    """The trend with these first values, whose differences of order len(first) are `increments`."""
    if len(first) == 2:
        increments = jnp.cumsum(jnp.concatenate([jnp.diff(first), increments]))
    return jnp.cumsum(jnp.concatenate([first[:1], increments]))


def _observe(ahead: _Ahead, target: Array, weight: Array) -> _Ahead:
    a, m, b, c, v = ahead
    share = a / (a + weight)
    tension = share * weight * b
    return _Ahead(
        a + weight, target + share * (m - target), share * b, c + tension * b, v + tension * (m - target)
    )


def _first_values(free: Array, ahead: _Ahead, targets: Array, weights: Array) -> tuple[Array, Array]:
    seen = _observe(ahead, targets[-1], weights[-1])
    if len(free) == 1:
        return seen.m + free * lax.rsqrt(seen.a), -jnp.log(seen.a) / 2
    a, m, b, c, v = _observe(seen._replace(b=seen.b + 1), targets[0], weights[0])
    slope = v / c + free[1] * lax.rsqrt(c)
    level = m - b * slope + free[0] * lax.rsqrt(a)
    return jnp.stack([level, level + slope]), -(jnp.log(a) + jnp.log(c)) / 2
