"""Pictures of fields on the plane, and of tables."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .style import BLACK, Panel

WORKS, FAILS = "#8FD3BE", "#E4E4E4"


def field(panel: Panel, label: str, x: NDArray, y: NDArray, values: NDArray, limit: float) -> None:
    """Filled contours of a signed field, on colours from -limit to limit that panels can share."""
    levels = np.asarray(MaxNLocator(24, symmetric=True).tick_values(-limit, limit))
    filled = panel.ax.contourf(x, y, values, levels, cmap="RdBu_r")
    filled.set_rasterized(True)
    panel.ax.figure.colorbar(filled, label=label, ticks=MaxNLocator(7, symmetric=True))
    panel.ax.set_aspect("equal")
    panel.record(label, label, x=x, y=y, z=values)


def verdicts(
    panel: Panel, names: Sequence[str], x: NDArray, reliable: NDArray, shares: NDArray
) -> None:
    """A table with a row for each name and a column for each x. A cell shows its share."""
    colours = ListedColormap([FAILS, WORKS])
    panel.ax.pcolormesh(reliable, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=3)
    for (row, column), share in np.ndenumerate(shares):
        text = f"{'reliable' if reliable[row, column] else 'flagged'}\n{share:.0%}"
        panel.ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=BLACK)
    panel.ax.set_xticks(np.arange(len(x)) + 0.5, [f"{value:g}" for value in x])
    panel.ax.set_yticks(np.arange(len(names)) + 0.5, names)
    panel.ax.set_ylim(len(names), 0)
    panel.ax.tick_params(length=0)
    panel.ax.spines[:].set_visible(False)
    for name, row_shares, row_reliable in zip(names, shares, reliable, strict=True):
        panel.record(name, "1 if the run is reliable", x=x, y=row_shares, z=row_reliable)
    panel.meanings["y"] = "the share that the cell shows"
