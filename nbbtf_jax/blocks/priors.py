"""The priors that several blocks share."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from nbbtf_jax.blocks.state import Data, State
from nbbtf_jax.model import Model, is_gaussian
from nbbtf_jax.numerics import polya_gamma, random
from nbbtf_jax.numerics.banded import Observations
from nbbtf_jax.numerics.densities import z_log_ratio, z_quantile
from nbbtf_jax.numerics.lanes import positions
from nbbtf_jax.numerics.random import Key


class InnovationLaw(NamedTuple):
    """The distribution of η. Each function takes the scale s last."""

    log_ratio: Callable[[Array, Array, Array], Array]  # of a new η to an old
    quantile: Callable[[Array, Array], Array]
    draw_precision: Callable[[Key, Array, Array], Array]  # ξ given η, such that η given ξ is N(0, 1/ξ)


Z_LAW = InnovationLaw(
    lambda new, old, s: z_log_ratio(new, old),
    lambda u, s: z_quantile(u),
    lambda key, eta, s: polya_gamma.draw_unit(key, eta),
)
NORMAL_LAW = InnovationLaw(
    lambda new, old, s: (old - new) * (old + new) / (2 * s * s),
    lambda u, s: s * random.to_normal(u),
    lambda key, eta, s: jnp.broadcast_to(1 / (s * s), eta.shape),
)
INNOVATION_LAWS = {"dynamic_horseshoe": Z_LAW, "horseshoe": Z_LAW, "stochastic_volatility": NORMAL_LAW}


def scale_centre(state: State, data: Data, model: Model) -> Array:
    """log σ_τ². The half-Cauchy prior on τ makes μ less this a Z(½, ½, 0, 1) variable."""
    if model.global_scale is None and is_gaussian(model):
        return jnp.log(state.sigma**2 / data.length.astype(state.sigma.dtype))
    return 2 * jnp.log(jnp.full_like(state.mu, model.global_scale or 1.0))


def scale_log_ratio(new: State, old: State, data: Data, model: Model) -> Array:
    return z_log_ratio(new.mu - scale_centre(new, data, model), old.mu - scale_centre(old, data, model))


def persistence_log_prior(phi: Array, model: Model) -> Array:
    a, b = model.persistence_prior
    return (a - 1) * jnp.log1p(phi) + (b - 1) * jnp.log1p(-phi)


def start_prior(reference: Array, data: Data, model: Model) -> Observations:
    """The prior on the first values of θ, as observations of them."""
    precision = jnp.where(positions(reference) < model.order, 1 / (model.initial_variance * data.scale**2), 0)
    return Observations(precision, precision * (data.centre - reference), reference)


def with_start_prior(likelihood: Observations, data: Data, model: Model) -> Observations:
    prior = start_prior(likelihood.reference, data, model)
    return Observations(
        likelihood.precision + prior.precision, likelihood.gradient + prior.gradient, prior.reference
    )
