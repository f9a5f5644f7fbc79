"""A companion to Flandoli, Luo and Ricci, arXiv:2009.10497.

paper      their equations and their method, in plain NumPy: start here
plots      the notebooks' figures
measures   distances between laws
Report     where a notebook's figures go, and how its claims are checked

The general solver is the package kolmo_solver. Its names can be had from here too.
"""

from importlib import import_module
from typing import Any

from . import _released, measures
from ._report import Report

__version__ = "0.5.0"

__all__ = ["Report", "measures", "plots"]
__all__ += _released.NAMES


def __getattr__(name: str) -> Any:
    if name == "plots":  # matplotlib loads only for those who plot
        return import_module(".plots", __name__)
    if name in _released.NAMES:
        return _released.from_solver(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
