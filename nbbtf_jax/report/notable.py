"""Which breaks and series deserve a look first."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from nbbtf_jax.report.tables import flags, numbers, positions, require_columns, was_fitted

MAX_CHARTED_SERIES = 500
MAX_CHARTED_POINTS = 300_000
# One place in this many goes to an unconverged series, so that neither kind crowds out the other.
UNCONVERGED_EVERY = 5


def notable_series(diagnostics: pd.DataFrame, breaks: pd.DataFrame, *, length: int) -> list[Hashable]:
    """The series that the report charts, in the input's order: it needs only their summary rows.

    Args:
        diagnostics: A row for every series.
        breaks: The breaks of every series.
        length: Time steps in a series.
    """
    require_columns(diagnostics=diagnostics, breaks=breaks)
    ranked = rank_series(diagnostics, breaks)
    chosen = ranked[was_fitted(diagnostics)[ranked]][: chart_capacity(length)]
    return diagnostics["series"].iloc[np.sort(chosen)].tolist()


def chart_capacity(length: int) -> int:
    return min(MAX_CHARTED_SERIES, max(1, MAX_CHARTED_POINTS // max(1, length)))


def break_sizes(breaks: pd.DataFrame) -> np.ndarray:
    """A size to rank by.

    Where the table has the levels it is the change in their square root, so that 5 → 400 outranks
    0.001 → 1. Otherwise it is the least change, on the log scale, that the ratio's interval allows.
    """
    if {"before", "after"} <= set(breaks.columns):
        size = np.abs(signed_root(numbers(breaks, "after")) - signed_root(numbers(breaks, "before")))
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.fmax(np.log(numbers(breaks, "ratio_lower")), -np.log(numbers(breaks, "ratio_upper")))
    return np.where(np.isnan(size), -np.inf, size)


def signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def break_owners(diagnostics: pd.DataFrame, breaks: pd.DataFrame) -> np.ndarray:
    """The row of the diagnostics that each break belongs to."""
    owners = positions(breaks["series"], diagnostics["series"])
    if (owners < 0).any():
        raise ValueError(f"the series {breaks['series'].iloc[owners.argmin()]!r} has no diagnostics row")
    return owners


def rank_series(diagnostics: pd.DataFrame, breaks: pd.DataFrame) -> np.ndarray:
    """Rows of the diagnostics, most notable first.

    Series with breaks, largest first, are interleaved with the unconverged, worst first. The skipped
    follow, then the quiet in the input's order.
    """
    fitted = was_fitted(diagnostics)
    broken = pd.unique(break_owners(diagnostics, breaks)[np.argsort(-break_sizes(breaks), kind="stable")])
    unconverged = np.flatnonzero(fitted & ~flags(diagnostics, "converged"))
    rhat = np.nan_to_num(numbers(diagnostics, "rhat"), nan=np.inf)
    unconverged = unconverged[np.argsort(-rhat[unconverged], kind="stable")]
    turns = np.r_[np.arange(len(broken)), (1 + np.arange(len(unconverged))) * (UNCONVERGED_EVERY - 1) - 0.5]
    notable = np.r_[broken, unconverged][np.argsort(turns, kind="stable")]
    return pd.unique(np.r_[notable, np.flatnonzero(~fitted), np.flatnonzero(fitted)])
