"""Published block 5: the global scale μ given h, φ and ξᵑ."""

import jax.numpy as jnp

from nbbtf_jax.blocks.priors import scale_centre
from nbbtf_jax.blocks.state import Data, State, in_model, innovations, total
from nbbtf_jax.model import Model
from nbbtf_jax.numerics import polya_gamma, random
from nbbtf_jax.numerics.lanes import positions
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """The Gaussian of the published sweep, written for the change in μ so that its sums stay small."""
    xi_key, noise_key = random.split(key, 2)
    excess = state.mu - scale_centre(state, data, model)
    xi_mu = polya_gamma.draw_unit(xi_key, excess)
    active, weight = in_model(state, data), jnp.where(positions(state.h) == 0, 1, 1 - state.phi)
    precision = xi_mu + total(state.xi_eta * weight**2, active)
    linear = total(state.xi_eta * weight * innovations(state), active) - xi_mu * excess
    change = linear / precision + random.normal(noise_key, state.mu) / jnp.sqrt(precision)
    return state._replace(mu=state.mu + change)
