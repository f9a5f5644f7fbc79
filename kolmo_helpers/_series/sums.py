"""What a block of weighted paths sends back."""

from dataclasses import dataclass, fields

from .._checks import Array
from .._sampling.moments import Moments


@dataclass(kw_only=True)
class Sums:
    """Moments have shape (steps + 1, rows of weights, observables)."""

    estimate: Moments
    weight: Moments  # of the paths' weights: gives the effective sample size
    mass: Moments  # of a quantity whose mean must be 1
    power: Moments  # each mode's mean R^2
    hits: Array  # for each observable, the paths on which it is not zero at the final time
    states: list[Array]
    weights: list[Array]  # (rows, n) each, at the time of the states

    def __iadd__(self, other: "Sums") -> "Sums":
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))
        return self
