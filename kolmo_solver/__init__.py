"""Expectations, probabilities and first passages for SDEs with additive noise, with error bounds.

This is the general solver, for an equation of your own. To read the paper's method, see
kolmo_helpers.paper. The names below are the whole public interface.
"""

from . import models, observables
from ._direct.simulate import simulate
from ._equation.functions import per_state
from ._equation.sde import SDE
from ._equation.torus import Torus
from ._multilevel.estimate import estimate
from ._results import Estimate, ReliabilityWarning, Solution
from ._series.bank import NoiseBank
from ._series.solve import solve

__all__ = [
    "SDE",
    "Estimate",
    "NoiseBank",
    "ReliabilityWarning",
    "Solution",
    "Torus",
    "estimate",
    "models",
    "observables",
    "per_state",
    "simulate",
    "solve",
]
