"""Locally adaptive Bayesian trends for count time series, in JAX."""

from nbbtf_jax.model import Model

__all__ = ["Model"]
