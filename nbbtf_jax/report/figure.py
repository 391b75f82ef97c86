"""A figure that behaves well both in scripts and in notebooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class TrendFigure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a cell's value, then every open figure. Closing here keeps that to one picture.
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


@contextmanager
def new_figure(size: tuple[float, float]) -> Iterator[Figure]:
    """A pyplot figure, which is closed again if drawing it fails."""
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=TrendFigure)
    try:
        yield figure
    except BaseException:
        plt.close(figure)
        raise


def add_legend(figure: Figure) -> None:
    """One legend for all the panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = len(entries) if len(entries) <= 6 else 5
    handles, labels = list(entries.values()), list(entries)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
