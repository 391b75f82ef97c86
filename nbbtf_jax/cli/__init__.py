"""The nbbtf command: arguments in, files out."""

from nbbtf_jax.cli.entry import main

__all__ = ["main"]
