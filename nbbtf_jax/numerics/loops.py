"""Hints to XLA about loops and fusion. They change the speed, never the result."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

try:
    from jax.experimental.xla_metadata import xla_metadata_call  # type: ignore[attr-defined]
except ImportError:  # jax 0.10
    from jax.experimental.scheduling_groups import xla_metadata_call

ACCELERATOR_UNROLL = 16


def as_one_cpu_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask XLA to compile `function` to one native routine.

    Its CPU runtime otherwise dispatches each operation of each step, which costs many times the arithmetic.
    """

    def reading_everything(*arguments: Any) -> Any:
        # The emitter of jax 0.10 aborts the process on an argument that the routine never reads.
        corners = [leaf[(0,) * leaf.ndim] for leaf in jax.tree.leaves(arguments) if leaf.size]
        return function(*arguments), sum(corner.astype(jnp.float32) for corner in corners)

    routine = xla_metadata_call(reading_everything, xla_cpu_small_call="true", inlineable="false")
    # The barriers keep XLA from folding constant arguments into the routine, and from dropping the reads.
    return lambda *arguments: lax.optimization_barrier(routine(*lax.optimization_barrier(arguments)))[0]


def fenced(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of arrays, kept out of the fusions around it on a CPU.

    XLA would otherwise recompute cheap-looking work for each of its users, and a reversal or padding
    fused into arithmetic stops that from being vectorised.
    """
    apart = xla_metadata_call(function, inlineable="false")

    @jax.jit
    @wraps(function)
    def dispatch(*arguments: Any) -> Any:
        return lax.platform_dependent(*arguments, cpu=apart, default=function)

    return dispatch


def recurse(step: Callable[[Any, Any], Any], start: Any, inputs: Any, reverse: bool = False) -> Any:
    """`lax.scan`: one native loop on a CPU, and unrolled elsewhere, where each iteration is a launch."""
    scan = partial(lax.scan, step, reverse=reverse)
    return lax.platform_dependent(
        start,
        inputs,
        cpu=as_one_cpu_kernel(lambda start, inputs: scan(start, inputs)),
        default=partial(scan, unroll=ACCELERATOR_UNROLL),
    )
