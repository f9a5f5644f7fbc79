"""The auxiliary Gaussian process, dZ = (A Z + f(t)) dt + sigma sqrt(Q) dW, as Z = mean + Y.

The paper's shift f is the drift along the deterministic flow, so the mean is that flow.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._equation.grid import Grid
from .._equation.modes import square_root
from .._equation.problem import Problem
from .._equation.sde import SDE
from .._jit import compiled
from .flow import Flow

FLOW_TOLERANCE = 2e-4  # of one step of the deterministic flow, relative to the state


@dataclass(frozen=True)
class Fluctuation:
    """The centred part: Y[l + 1] = decay[l] Y[l] + spread[l] (mixing @ normals), from Y = 0.

    Each table has one row a step, or a single row that serves every step.
    """

    decay: Array
    spread: Array
    slope: Array  # what the Gaussian's drift adds to A, mode by mode
    mixing: Array | None = None  # for noise that couples the modes

    @classmethod
    def of(cls, sde: SDE, dt: float) -> "Fluctuation":
        """The exact transitions of the stochastic convolution."""
        spread, mixing = square_root(sde._modes.covariance(dt))
        decay = np.exp(sde._modes.eigenvalues * dt)
        return cls(decay[None], sde._scale * spread[None], np.zeros((1, sde.d)), mixing)

    def advance(self, step: int, y: Array, normals: Array, mean: Array, z: Array) -> None:
        """Take y from this step to the next, and set z = mean + y, both in place.

        All have shape (d, n), but `mean` may be one column that the paths share.
        """
        mixed = normals if self.mixing is None else self.mixing @ normals
        _advance(y, at(self.decay, step), at(self.spread, step), mixed, mean, z)


@dataclass(frozen=True)
class Gaussian:
    mean: Array  # (steps + 1, d)
    shift: Array  # the paper's f, likewise
    fluctuation: Fluctuation
    width: Array | None = None  # the standard deviations, likewise, if they are not A's own


def at(table: Array, step: int) -> Array:
    """A Fluctuation table's row for this step."""
    return np.asarray(table[min(step, len(table) - 1)])


def along_the_flow(problem: Problem, dt: float, tolerance: float, grid: Grid) -> Gaussian:
    """`shifted`, with a tolerance that holds at dt and falls like the square of the step."""
    return shifted(problem, grid, tolerance * (grid.dt / dt) ** 2)


def unshifted(problem: Problem, grid: Grid) -> Gaussian:
    mean = np.exp(np.outer(grid.t, problem.sde._modes.eigenvalues)) * problem.start.T
    return Gaussian(mean, np.zeros_like(mean), Fluctuation.of(problem.sde, grid.dt))


def shifted(problem: Problem, grid: Grid, tolerance: float = FLOW_TOLERANCE) -> Gaussian:
    centres = Flow(problem, grid.dt, tolerance).follow(grid.t, problem.start)
    mean, shift = (np.array(columns)[..., 0] for columns in zip(*centres, strict=True))
    return Gaussian(mean, shift, Fluctuation.of(problem.sde, grid.dt))


@compiled
def _advance(y: Array, decay: Array, spread: Array, normals: Array, mean: Array, z: Array) -> None:
    d, n = y.shape
    for a in range(d):
        e, s, centre = decay[a], spread[a], mean[a, 0]
        for p in range(n):
            y[a, p] = e * y[a, p] + s * normals[a, p]
        if mean.shape[1] == 1:
            for p in range(n):
                z[a, p] = centre + y[a, p]
        else:
            for p in range(n):
                z[a, p] = mean[a, p] + y[a, p]
