"""The deterministic equation x' = A x + drift(t, x), for one state or a batch.

An exponential Runge-Kutta method of order two (ETD2RK): the stiff linear part is exact, and
steps are halved until the drift is resolved. SciPy's stiff solvers would need the Jacobian of a
whole batch.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._equation.modes import step_factors
from .._equation.problem import Problem

MAX_HALVINGS = 10


def blow_up(what: str, t: float) -> FloatingPointError:
    return FloatingPointError(
        f"{what} is no longer finite at t = {t:.4g}: the equation blows up there, or the drift "
        "is undefined or too stiff for dt. Check the signs in the drift, shorten T or lower dt."
    )


class Flow:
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
