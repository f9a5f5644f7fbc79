"""Expectations and probabilities for nonlinear SDEs, by reweighting a Gaussian process.

A companion to Flandoli, Luo and Ricci, arXiv:2009.10497. The names below are the whole
public interface; every other module is internal.
"""

from . import models, observables
from ._direct import simulate
from ._functions import per_state
from ._noise import NoiseBank
from ._results import Estimate, Solution
from ._sde import SDE
from ._solver import solve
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
