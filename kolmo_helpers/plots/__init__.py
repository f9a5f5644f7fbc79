"""The notebooks' figures."""

from .curves import band, errors, iterates, paths, points, result
from .fields import field, verdicts
from .laws import bars, clouds, contours, histograms, surface, weight_histograms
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
    "contours",
    "errors",
    "field",
    "histograms",
    "iterates",
    "paths",
    "points",
    "result",
    "surface",
    "verdicts",
    "weight_histograms",
]
