"""Metropolis decisions on every segment of a path's variances, in one pass, with the path integrated out.

This is the scan of Gerlach, Carter and Kohn (2000), for blocks. Messages from the far side, under the
current variances, are computed first. Two filters then run through each segment, one under the current
variances and one under the proposed; where the segment ends, each meets the far side's message, and
the winner goes on.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.numerics.banded import Observations, predict, shifts
from nbbtf_jax.numerics.lanes import choose, flip, lead, pad_start
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.messages import BY_ORDER, evidence, observe


def decide_segments(
    observations: Observations, s2: Array, proposed_s2: Array, log_ratio: Array, ends: Array, u: Array
) -> tuple[Array, Array]:
    """Accept or reject each segment in turn, from first to last.

    All but `observations` have a value for each increment. `ends` marks the last of each segment,
    where the uniform `u` decides; `log_ratio` sums over a segment to its log prior and proposal ratio.
    Returns whether each increment's segment was accepted, and at the ends the log acceptance ratio less log u.
    """
    precision, gradient, reference = observations
    order = len(precision) - len(s2)
    far_side = flip(predict(flip(observations), flip(s2)))

    def step(carry: tuple[Any, ...], inputs: tuple[Any, ...]) -> tuple[Any, Array]:
        current, proposed, gain, shrinkage = carry
        precision, gradient, shift, far, s2, proposed_s2, next_s2, log_ratio, end, u = inputs
        current, proposed = current.advance(s2, shift), proposed.advance(proposed_s2, shift)
        distance, inflation = evidence(current, precision, gradient)
        new_distance, new_inflation = evidence(proposed, precision, gradient)
        gain, shrinkage = gain + 2 * log_ratio + (distance - new_distance), shrinkage * (inflation / new_inflation)
        current, proposed = observe(current, precision, gradient), observe(proposed, precision, gradient)

        (distance, variances), (new_distance, new_variances) = current.meet(far, next_s2), proposed.meet(far, next_s2)
        odds = shrinkage / (u * u)
        for variance, new_variance in zip(variances, new_variances, strict=True):
            odds *= variance / new_variance
        margin = (gain + (distance - new_distance) + jnp.log(odds)) / 2
        accept = _passes(margin)
        current, proposed = choose(end & accept, proposed, current), choose(end & ~accept, current, proposed)
        return (current, proposed, jnp.where(end, 0, gain), jnp.where(end, 1, shrinkage)), margin

    start, zero = BY_ORDER[order].flat(gradient[0], precision[0]), jnp.zeros_like(precision[0])
    s2, proposed_s2, log_ratio, padded_ends, u = (pad_start(x, order) for x in (s2, proposed_s2, log_ratio, ends, u))
    inputs = (precision, gradient, shifts(reference), far_side, s2, proposed_s2, lead(s2), log_ratio, padded_ends, u)
    margin = recurse(step, (start, start, zero, zero + 1), inputs)[1][order:]

    def spread(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        later = jnp.where(inputs[0], inputs[1], later)
        return later, later

    return _passes(recurse(spread, zero, (ends, margin), reverse=True)[1]), margin


def _passes(margin: Array) -> Array:
    return (margin > 0) & (margin < jnp.inf)
