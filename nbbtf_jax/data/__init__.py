"""Reading files, and checking and labelling counts."""

from nbbtf_jax.data.grid import future_times
from nbbtf_jax.data.panel import Panel, as_panel, future_inputs

__all__ = ["Panel", "as_panel", "future_inputs", "future_times"]
