"""Inputs for many independent chains, which lie along the last axis of every array."""

import jax
import numpy as np

from nbbtf_jax.numerics.random import Key


def make_keys(seed, count):
    high, low = np.random.SeedSequence(seed).generate_state(2 * count).reshape(2, count)
    return Key(high, low, np.zeros_like(high))


def repeat(tree, count):
    return jax.tree.map(lambda values: np.repeat(np.asarray(values)[..., None], count, -1), tree)


def cast(tree, dtype):
    """The tree with its floating-point arrays in `dtype`."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda values: values.astype(dtype) if values.dtype.kind == "f" else values, arrays)


def precision(dtype):
    """A context in which JAX computes in `dtype`."""
    return jax.enable_x64(dtype == np.float64)
