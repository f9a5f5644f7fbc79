"""The notebooks' figures, public as kolmo_helpers.plots."""

from .curves import band, errors, iterates, points
from .fields import field
from .laws import bars, clouds, histograms, surface, weight_histograms
from .style import BLACK, BLUE, GREEN, PURPLE, RED, YELLOW, Figure

__all__ = [
    "BLACK",
    "BLUE",
    "GREEN",
    "PURPLE",
    "RED",
    "YELLOW",
    "Figure",
    "band",
    "bars",
    "clouds",
    "errors",
    "field",
    "histograms",
    "iterates",
    "points",
    "surface",
    "weight_histograms",
]
