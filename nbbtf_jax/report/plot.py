"""A matplotlib figure of one series, or a grid of several."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbbtf_jax.report.tables import flags, level_as_text, positions, require_columns, was_fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PLOTTED = 12


def plot_series(
    summary: pd.DataFrame,
    *,
    forecast: pd.DataFrame | None = None,
    diagnostics: pd.DataFrame | None = None,
    level: float = 0.95,
) -> "Figure":
    """Counts, trend and bands on a square-root axis, with the κ profile below.

    The figure belongs to pyplot, so `plt.show()` shows it and `plt.close(figure)` frees it.

    Args:
        summary: Rows of the series to draw. Of more than `MAX_PLOTTED`, it draws the first and says so.
        forecast: Rows to draw after the last count.
        diagnostics: Rows of all the series that were asked for. The unconverged are marked.
        level: The probability that the tables' intervals hold, for the legend.
    """
    from nbbtf_jax.report.figure import add_legend, new_figure
    from nbbtf_jax.report.panels import draw_series

    require_columns(summary=summary, forecast=forecast, diagnostics=diagnostics)
    level_text = level_as_text(level)
    if summary.empty:
        raise ValueError("there is nothing to plot: the summary table has no rows")
    codes, names = pd.factorize(summary["series"], use_na_sentinel=False)
    total, unconverged = len(names), np.zeros(len(names), dtype=bool)
    if diagnostics is not None:
        unconverged = positions(names, diagnostics["series"][~flags(diagnostics, "converged")]) >= 0
        total = max(total, int(was_fitted(diagnostics).sum()) if total >= MAX_PLOTTED else 0)

    shown = min(len(names), MAX_PLOTTED)
    columns = 1 if shown <= 3 else 2 if shown <= 8 else 3
    rows = math.ceil(shown / columns)
    size = (10.0, 5.5) if shown == 1 else (max(10.0, 6.0 * columns), 3.2 * rows + 0.6)
    with new_figure(size) as figure:
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
        for place in range(shown):
            row, column = divmod(place, columns)
            upper = figure.add_subplot(grid[2 * row, column])
            lower = figure.add_subplot(grid[2 * row + 1, column], sharex=upper)
            future = None if forecast is None else forecast[positions(forecast["series"], names) == place]
            draw_series(upper, lower, summary[codes == place], future, bool(unconverged[place]), level_text)
        add_legend(figure)
        if total > shown:
            figure.suptitle(f"The first {shown} of {total:,} series. Name others to plot them.", fontsize=11)
    return figure
