"""A companion to Flandoli, Luo and Ricci, arXiv:2009.10497.

paper      their equations and their method, in plain NumPy: start here
plots      the notebooks' figures
measures   distances between laws
grid       the terms of the series without sampling, in one dimension
Report     where a notebook's figures go, and how its claims are checked

The general solver is the package kolmo_solver.
"""

from importlib import import_module
from typing import Any

from . import measures, paper
from ._report import Report

__version__ = "0.6.0"

__all__ = ["Report", "grid", "measures", "paper", "plots"]


def __getattr__(name: str) -> Any:
    if name in ("grid", "plots"):  # scipy.integrate and matplotlib load only for those who use them
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
