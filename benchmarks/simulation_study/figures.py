"""The box plots, and one example fit a method."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.simulation_study import published

BLUE, ORANGE = "#1b62b0", "#d4570f"


def box_plots(scores):
    """A row a score and a column a setting. `scores` has a row a series."""
    settings = list(scores.groupby(["T", "r"]))
    methods = list(scores["method"].unique())
    targets = {"RMSE": published.RMSE, "width": published.WIDTH, "cover 95": None}
    size = (2 * len(settings) + 2, 7)
    figure, grid = plt.subplots(
        3, len(settings), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for column, ((length, r), rows) in zip(grid.T, settings, strict=True):
        column[0].set_title(f"T = {length}, r = {r}")
        for axes, (score, target) in zip(column, targets.items(), strict=True):
            for place, method in enumerate(methods):
                values = rows.loc[rows["method"] == method].get(score, default=rows["r"][:0]).dropna()
                if len(values):
                    style = {"flierprops": {"markersize": 2}, "medianprops": {"color": BLUE}, "widths": 0.6}
                    axes.boxplot(values, positions=[place], orientation="horizontal", **style)
                if target and (length, r, method) in target:
                    axes.plot(target[length, r, method], place, "D", color=ORANGE, ms=4, zorder=3)
            if target is None:
                axes.axvline(95, color=ORANGE, lw=1)
            axes.set(xlabel=score, ylim=(len(methods) - 0.5, -0.5))
            axes.set_yticks(range(len(methods)), methods)
    figure.suptitle("Orange: the published mean, or the nominal coverage", fontsize=10)
    return figure


def example_fits(counts, truth, fits):
    """The first series of one setting. `fits` holds each method's arrays."""
    rows = (len(fits) + 1) // 2
    size = (11, 2 * rows + 0.4)
    figure, grid = plt.subplots(rows, 2, figsize=size, sharex=True, sharey=True, layout="constrained")
    steps = np.arange(len(truth))
    for axes, (method, arrays) in zip(grid.flat, fits.items(), strict=False):
        axes.plot(counts[0], ".", color="0.4", ms=2.5, label="count")
        axes.plot(truth, "--", color=ORANGE, label="true mean")
        axes.plot(arrays["trend"][0], color=BLUE, label="estimate")
        if "lower_95" in arrays:
            band = arrays["lower_95"][0], arrays["upper_95"][0]
            axes.fill_between(steps, *band, color=BLUE, alpha=0.25, lw=0, label="95% interval")
        axes.set_title(method, loc="left")
    for axes in grid.flat[len(fits) :]:
        axes.remove()
    figure.legend(
        *grid.flat[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure
