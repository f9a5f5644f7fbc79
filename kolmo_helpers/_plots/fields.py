"""Pictures of fields on the plane."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._checks import Array
from .style import Panel


def field(panel: Panel, label: str, x: Array, y: Array, values: Array, limit: float) -> None:
    """Filled contours of a signed field, on colours from -limit to limit that panels can share."""
    levels = np.asarray(MaxNLocator(24, symmetric=True).tick_values(-limit, limit))
    filled = panel.ax.contourf(x, y, values, levels, cmap="RdBu_r")
    filled.set_rasterized(True)
    panel.ax.figure.colorbar(filled, label=label, ticks=MaxNLocator(7, symmetric=True))
    panel.ax.set_aspect("equal")
    panel.record(label, x=x, y=y, z=values)
