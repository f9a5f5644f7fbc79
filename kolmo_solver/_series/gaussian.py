"""The auxiliary Gaussian process, dZ = (A Z + f(t)) dt + sigma sqrt(Q) dW, as Z = mean + Y.

The paper's shift f is the drift along the deterministic flow, so the mean is that flow.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._equation.matrices import square_root, step_factors
from .._equation.problem import Problem
from .._equation.sde import SDE
from .._jit import compiled
from .._stepping.schedule import Grid

FLOW_TOLERANCE = 2e-4  # of one step of the deterministic flow, relative to the state

MAX_HALVINGS = 10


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


def unshifted(problem: Problem, grid: Grid) -> Gaussian:
    mean = np.exp(np.outer(grid.t, problem.sde._modes.eigenvalues)) * problem.start.T
    return Gaussian(mean, np.zeros_like(mean), Fluctuation.of(problem.sde, grid.dt))


def shifted(problem: Problem, grid: Grid) -> Gaussian:
    centres = Flow(problem, grid.dt, FLOW_TOLERANCE).follow(grid.t, problem.start)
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


def blow_up(what: str, t: float) -> FloatingPointError:
    return FloatingPointError(
        f"{what} is no longer finite at t = {t:.4g}: the equation blows up there, or the drift "
        "is undefined or too stiff for dt. Check the signs in the drift, shorten T or lower dt."
    )


class Flow:
    """The deterministic equation x' = A x + drift(t, x), for one state or a batch.

    An exponential Runge-Kutta method of order two (ETD2RK): the stiff linear part is exact, and
    steps are halved until the drift is resolved. SciPy's stiff solvers would need the Jacobian of a
    whole batch.
    """

    def __init__(self, problem: Problem, dt: float, tolerance: float) -> None:
        sde = problem.sde
        self.drift, self.dt, self.tolerance = problem.drift, dt, tolerance
        self.floor = sde._scale * sde._modes.spread(dt).max()
        self.factors = [
            step_factors(sde._modes.eigenvalues[:, None], dt / 2**level)
            for level in range(MAX_HALVINGS + 1)
        ]

    def follow(self, times: Array, x: Array) -> Iterator[tuple[Array, Array]]:
        """The states at these times, starting from x, each with the shift f that drives it."""
        decay, constant, _ = self.factors[0]
        f = self.drift(float(times[0]), x)
        for t in times[:-1]:
            x_next, f_next, rough = self._step(float(t), x, f, level=0)
            # Along a jump of the drift, such as that of -sign(x), the value at one instant is not
            # what moves the state. The weights need what does: the average over the step.
            yield x, np.where(rough, (x_next - decay * x) / constant, f) if rough.any() else f
            x, f = x_next, f_next
        yield x, f

    def _step(
        self, t: float, x: Array, f: Array, level: int
    ) -> tuple[Array, Array, NDArray[np.bool_]]:
        """The state and its drift a step later, and for each path whether the drift jumped."""
        h = self.dt / 2**level
        decay, constant, ramp = self.factors[level]
        guess = decay * x + constant * f
        f_guess = self.drift(t + h, guess)
        change = f_guess - f
        correction = ramp * change
        error = (np.abs(correction).max(axis=0) / (np.abs(x).max(axis=0) + self.floor)).max()
        if error <= self.tolerance or (level == MAX_HALVINGS and np.isfinite(error)):
            guess += correction
            f = self.drift(t + h, guess)
            return guess, f, 2 * np.abs(f - f_guess).max(axis=0) > np.abs(change).max(axis=0)
        if level == MAX_HALVINGS:
            raise blow_up("The deterministic flow", t + h)
        x, f, rough = self._step(t, x, f, level + 1)
        x, f, rough_later = self._step(t + h / 2, x, f, level + 1)
        return x, f, rough | rough_later
