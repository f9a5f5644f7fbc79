"""What `solve` and `simulate` are both asked, once it has been checked."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from . import _checks as checks
from .equations import Equation
from .results import Estimate

DT = 0.01  # the paper's step
BAR_DELAY = 1  # seconds; a shorter run needs no bar


def times(eq: Equation, dt: Any) -> NDArray:
    """0, dt, ..., T. If dt is left out, it is the longest step up to DT that divides T."""
    if not isinstance(eq, Equation):
        raise TypeError(
            f"eq must be a paper.Equation(A, drift, x0), but got {type(eq).__name__}. "
            "An SDE goes to the calls of kolmo_solver."
        )
    count = eq.T / (DT if dt is None else checks.positive("dt", dt))
    checks.room(100 * count, work=0)
    steps = math.ceil(count * (1 - 1e-9)) if dt is None else max(round(count), 1)
    if dt is not None and not math.isclose(steps * dt, eq.T):
        raise ValueError(f"dt={dt} does not divide T={eq.T}; try dt={eq.T / steps}, or none.")
    return np.linspace(0, eq.T, steps + 1)


class Question:
    def __init__(self, eq: Equation, phi: Any, n: Any, dt: Any, seed: int, progress: bool) -> None:
        self.eq, self.given, self.seed, self.progress = eq, phi, seed, progress
        self.t, self.n = times(eq, dt), checks.whole("n_samples", n, least=2)
        columns = checks.evaluated("phi(x)", phi, checks.near(eq.x0)).shape[1:2]
        self.shape = len(self.t), *columns  # of u
        checks.takes_batches("phi(x)", lambda x: self.phi(x).T, checks.near(eq.x0))

    def phi(self, x: NDArray) -> NDArray:
        """With the paths as its last axis."""
        return checks.called("phi(x)", self.given, (len(x), *self.shape[1:]), x.copy("K")).T

    def blocks(self, size: int) -> Iterable[range]:
        """The paths, some at a time, so that any number fits in memory. A long run shows a bar."""
        parts = [range(first, min(first + size, self.n)) for first in range(0, self.n, size)]
        return tqdm(parts, unit="block", delay=BAR_DELAY, leave=False) if self.progress else parts

    def reference(self, check: Any) -> Estimate | None:
        if isinstance(check, bool):
            return None
        if type(check) is Estimate and np.shape(check.error) == self.shape:
            if math.isclose(check.t[-1], self.eq.T):
                return check
        raise ValueError("check must be True, False, or a result of simulate for this dt and phi.")
