"""Locally adaptive Bayesian trends for count time series, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nbbtf_jax.model import Model

if TYPE_CHECKING:
    from nbbtf_jax.api import fit
    from nbbtf_jax.data import Table, read_counts, read_table
    from nbbtf_jax.interop.distributions import DynamicHorseshoe, ZDistribution
    from nbbtf_jax.interop.reference import numpyro_model
    from nbbtf_jax.results.diagnostics import ConvergenceWarning
    from nbbtf_jax.results.fit import Fit
    from nbbtf_jax.results.loading import load
    from nbbtf_jax.simulate import simulate_doppler, simulate_towns

# Each name's module is imported when the name is first used, so that the command starts fast.
_HOMES = {
    "Table": "data",
    "read_counts": "data",
    "read_table": "data",
    "simulate_doppler": "simulate",
    "simulate_towns": "simulate",
    "DynamicHorseshoe": "interop.distributions",
    "ZDistribution": "interop.distributions",
    "numpyro_model": "interop.reference",
    "ConvergenceWarning": "results.diagnostics",
    "Fit": "results.fit",
    "fit": "api",
    "load": "results.loading",
}

__all__ = [
    "ConvergenceWarning",
    "DynamicHorseshoe",
    "Fit",
    "Model",
    "Table",
    "ZDistribution",
    "fit",
    "load",
    "numpyro_model",
    "read_counts",
    "read_table",
    "simulate_doppler",
    "simulate_towns",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
