"""The paper's stopping rule: keep u^0, ..., u^n up to the first n >= 1 with err(n) < tol."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .recursion import TERMS


@dataclass(frozen=True)
class Iterates:
    u: Array  # (n + 1, times, observables)
    errors: Array  # err(n), the largest |u^n - u^{n-1}| after time 0

    @classmethod
    def until(cls, tol: float, means: Array) -> "Iterates":
        """`means` has shape (times, rows of weights, observables). If tol is not met, keep all."""
        u = means[:, TERMS:].swapaxes(0, 1)
        usable = np.isfinite(u[0])  # after an overflow, judge by the times before it
        terms = np.where(usable, np.diff(u, axis=0, prepend=0), 0)
        errors = np.abs(terms[:, 1:]).max(axis=(1, 2))
        last = next((n for n in range(1, len(u)) if errors[n] < tol), len(u) - 1)
        return cls(u[: last + 1].copy(), errors[: last + 1])

    @property
    def row(self) -> int:
        """The row of the weights that gives the last iterate."""
        return TERMS + len(self.u) - 1
