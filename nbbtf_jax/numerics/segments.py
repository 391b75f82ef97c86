"""Metropolis decisions on every segment of a path's variances, in one pass, with the path integrated out.

This is the scan of Gerlach, Carter and Kohn (2000), for blocks. Two filters run through each segment,
one under the current variances and one under the proposed. Where the segment ends, each meets the
message from the far side, and the winner goes on.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.numerics.banded import Observations, shifts
from nbbtf_jax.numerics.lanes import choose, delay, lead, pad
from nbbtf_jax.numerics.loops import recurse
from nbbtf_jax.numerics.messages import BY_ORDER, Message, evidence, observe


def decide_segments(
    observations: Observations,
    far_side: Message,
    s2: Array,
    proposed_s2: Array,
    bonus: Array,
    ends: Array,
    reverse: bool,
) -> Array:
    """Accept or reject each segment in turn. Returns, for each increment, whether its segment was accepted.

    `far_side` is `banded.predict` under `s2`, against the direction of this pass. `ends` is 1 at the
    increment of each segment that the pass reaches last, else 0. A segment is accepted when its
    log-likelihood ratio and the sum of its `bonus` add up to more than 0.
    """
    precision, gradient, reference = observations
    order = len(precision) - len(s2)

    def step(carry: tuple[Any, ...], inputs: tuple[Any, ...]) -> tuple[Any, Array]:
        # The last step's verdict is applied here: XLA would otherwise recompute it for each number it picks.
        current, proposed, gain, shrinkage, verdict = carry
        precision, gradient, shift, far, s2, proposed_s2, next_s2, bonus, end = inputs
        current, proposed = choose(verdict > 0, proposed, current), choose(verdict < 0, current, proposed)
        current, proposed = current.advance(s2, shift), proposed.advance(proposed_s2, shift)
        distance, inflation = evidence(current, precision, gradient)
        new_distance, new_inflation = evidence(proposed, precision, gradient)
        gain = jnp.where(verdict == 0, gain, 0) + 2 * bonus + (distance - new_distance)
        shrinkage = jnp.where(verdict == 0, shrinkage, 1) * (inflation * (1 / new_inflation))
        current, proposed = observe(current, precision, gradient), observe(proposed, precision, gradient)

        distance, variances = current.meet(far, next_s2)
        new_distance, new_variances = proposed.meet(far, next_s2)
        odds = shrinkage
        for variance, new_variance in zip(variances, new_variances, strict=True):
            odds *= variance * (1 / new_variance)
        margin = gain + (distance - new_distance) + jnp.log(odds)
        return (
            current,
            proposed,
            gain,
            shrinkage,
            jnp.where((margin > 0) & (margin < jnp.inf), end, -end),
        ), verdict

    start, zero = BY_ORDER[order].flat(gradient[0], precision[0]), jnp.zeros_like(precision[0])
    s2, proposed_s2, bonus, ends = (pad(values, order, reverse) for values in (s2, proposed_s2, bonus, ends))
    next_s2 = delay(s2) if reverse else lead(s2)
    inputs = (
        precision,
        gradient,
        shifts(reference, reverse),
        far_side,
        s2,
        proposed_s2,
        next_s2,
        bonus,
        ends,
    )
    last, earlier = recurse(step, (start, start, zero, zero + 1, zero), inputs, reverse)

    def spread(later: Array, verdict: Array) -> tuple[Array, Array]:
        return jnp.where(verdict == 0, later, verdict), later

    verdicts = recurse(spread, last[4], earlier, not reverse)[1]
    return (verdicts[:-order] if reverse else verdicts[order:]) > 0
