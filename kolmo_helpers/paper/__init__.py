"""The paper in plain NumPy. Read these files beside it, in this order:

equations.py   the equation (1.1), the three examples (3.8) to (3.10), and the two observables
series.py      the method: one function for each formula, then `solve`, which calls them in turn
direct.py      the reference: `simulate`, with three time steps

results.py says what comes back, and _checks.py refuses bad input.
"""

from .direct import simulate, trajectories
from .equations import (
    Drift,
    Equation,
    cubic_bounded,
    dyadic,
    mean_coordinate,
    outside_unit_ball,
    quadratic,
)
from .results import Estimate, SeriesWarning, Solution, effective_size
from .series import energy, fluctuation, kernel, mean, no_shift, remainder, solve, terms, weights

__all__ = [
    "Drift",
    "Equation",
    "Estimate",
    "SeriesWarning",
    "Solution",
    "cubic_bounded",
    "dyadic",
    "effective_size",
    "energy",
    "fluctuation",
    "kernel",
    "mean",
    "mean_coordinate",
    "no_shift",
    "outside_unit_ball",
    "quadratic",
    "remainder",
    "simulate",
    "solve",
    "terms",
    "trajectories",
    "weights",
]
