"""Reading files, and checking and labelling counts."""

from nbbtf_jax.data.grid import future_times
from nbbtf_jax.data.panel import Panel, as_panel, future_inputs
from nbbtf_jax.data.reading import Table, read_counts, read_table

__all__ = ["Panel", "Table", "as_panel", "future_inputs", "future_times", "read_counts", "read_table"]
