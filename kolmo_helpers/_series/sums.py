"""What a block of weighted paths sends back."""

import operator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._checks import Array
from .._sampling.moments import Moments


@dataclass(kw_only=True)
class Sums:
    """Moments have shape (steps + 1, rows of weights, observables).

    In `estimate`, the row COARSE holds the change from the series at dt to that at 2 dt.
    """

    estimate: Moments
    weight: Moments  # of the paths' weights: gives the effective sample size
    mass: Moments  # of a quantity whose mean must be 1
    power: Moments  # each mode's mean R^2
    slope: Moments  # what the Gaussian adds to each mode's eigenvalue, averaged over time
    misplaced: Moments  # of shape (looks, observables): see Displacement
    jump: Array  # see jumps
    hits: Array  # for each observable, the paths on which it is not zero at the final time
    states: list[Array]
    weights: list[Array]  # (rows, n) each, at the time of the states
    gradient: Moments | None = None  # see Gradient

    def __iadd__(self, other: "Sums") -> "Sums":
        for name in (field.name for field in fields(self) if getattr(self, field.name) is not None):
            join: Any = np.fmax if name == "jump" else operator.iadd
            setattr(self, name, join(getattr(self, name), getattr(other, name)))
        return self
