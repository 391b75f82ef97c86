"""The first half of published block 3: ξᵑ_t ~ PG(1, η_t), which makes the innovations Gaussian."""

from nbbtf_jax.blocks.priors import INNOVATION_LAWS
from nbbtf_jax.blocks.state import Data, State, innovations
from nbbtf_jax.model import Model
from nbbtf_jax.numerics.random import Key


def update(key: Key, state: State, data: Data, model: Model) -> State:
    """Run it before the blocks for h, φ and μ, and after any move that integrated ξᵑ out."""
    return state._replace(
        xi_eta=INNOVATION_LAWS[model.prior].draw_precision(key, innovations(state), state.s)
    )
