"""Expectations and probabilities for nonlinear SDEs, by reweighting a Gaussian process.

A companion to Flandoli, Luo and Ricci, arXiv:2009.10497. The names below are the whole
public interface; every other module is internal.
"""

from . import _released, models, observables  # noqa: F401
from ._direct.simulate import simulate
from ._equation.problem import per_state
from ._equation.sde import SDE
from ._results import Estimate, Solution
from ._sampling.streams import NoiseBank
from ._series.solve import solve
from ._trust import ReliabilityWarning

__all__ = [
    "SDE",
    "Estimate",
    "NoiseBank",
    "ReliabilityWarning",
    "Solution",
    "models",
    "observables",
    "per_state",
    "simulate",
    "solve",
]
