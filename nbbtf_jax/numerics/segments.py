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
        # The last step's decision is applied here: XLA would otherwise recompute it for each number it picks.
        current, proposed, gain, shrinkage, verdict = carry
        precision, gradient, shift, far, s2, proposed_s2, next_s2, log_ratio, end, u = inputs
        current, proposed = choose(verdict > 0, proposed, current), choose(verdict < 0, current, proposed)
        current, proposed = current.advance(s2, shift), proposed.advance(proposed_s2, shift)
        distance, inflation = evidence(current, precision, gradient)
        new_distance, new_inflation = evidence(proposed, precision, gradient)
        gain = jnp.where(verdict == 0, gain, 0) + 2 * log_ratio + (distance - new_distance)
        shrinkage = jnp.where(verdict == 0, shrinkage, 1) * inflation / new_inflation
        current, proposed = observe(current, precision, gradient), observe(proposed, precision, gradient)

        distance, variances = current.meet(far, next_s2)
        new_distance, new_variances = proposed.meet(far, next_s2)
        odds = shrinkage
        for variance, new_variance in zip(variances, new_variances, strict=True):
            odds *= variance * (1 / new_variance)
        margin = (gain + (distance - new_distance) + jnp.log(odds)) / 2 - u
        verdict = jnp.where(end, jnp.where((margin > 0) & (margin < jnp.inf), 1, -1), 0).astype(gain.dtype)
        return (current, proposed, gain, shrinkage, verdict), carry[4]

    start, zero = BY_ORDER[order].flat(gradient[0], precision[0]), jnp.zeros_like(precision[0])
    s2, proposed_s2, log_ratio, ends, u = (pad_start(x, order) for x in (s2, proposed_s2, log_ratio, ends, jnp.log(u)))
    inputs = (precision, gradient, shifts(reference), far_side, s2, proposed_s2, lead(s2), log_ratio, ends, u)
    last, earlier = recurse(step, (start, start, zero, zero + 1, zero), inputs)

    def spread(later: Array, verdict: Array) -> tuple[Array, Array]:
        return jnp.where(verdict == 0, later, verdict), later

    return recurse(spread, last[4], earlier[order:], reverse=True)[1] > 0, None
