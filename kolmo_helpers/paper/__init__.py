"""The paper in plain NumPy. Read these files beside it, in this order:

equations.py   the equation (1.1), the three examples (3.8) to (3.10), and the two observables
series.py      the method: one function for each formula
direct.py      the reference: three time steps for the equation itself

The rest is ours. twins.py and accuracy.py measure the error of an answer, and calls.py has `solve`
and `simulate`, which choose the step by it. results.py says what comes back.
"""

from .accuracy import energy
from .calls import simulate, solve
from .direct import trajectories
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
from .series import fluctuation, kernel, mean, no_shift, remainder, terms, weights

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
