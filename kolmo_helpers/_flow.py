"""The deterministic equation x' = A x + drift(t, x), for one state or a batch.

An exponential Runge-Kutta method of order two (ETD2RK): the stiff linear part is exact, and
steps are halved until the drift is resolved. SciPy's stiff solvers would need the Jacobian of a
whole batch.
"""

import numpy as np
from scipy.special import exprel

from ._checks import Array, Grid
from ._functions import Problem

MAX_HALVINGS = 10


def step_factors(eigenvalues: Array, h: float) -> tuple[Array, Array, Array]:
    """The response of x' = a x + f after a time h to x(0), to f = 1, and to f = t / h."""
    z = eigenvalues * h
    small = np.abs(z) < 1e-4
    ramp = np.where(small, 0.5 + z / 6, (exprel(z) - 1) / np.where(small, 1, z))
    return np.exp(z), h * exprel(z), h * ramp


def blow_up(what: str, t: float) -> FloatingPointError:
    return FloatingPointError(
        f"{what} is no longer finite at t = {t:.4g}: the equation blows up there, or the drift "
        "is undefined or too stiff for dt. Check the signs in the drift, shorten T or lower dt."
    )


class Flow:
    def __init__(self, problem: Problem, dt: float, tolerance: float) -> None:
        sde = problem.sde
        self.drift, self.dt, self.tolerance = problem.drift, dt, tolerance
        self.floor = sde.sigma * sde._modes.spread(dt).max()
        self.factors = [
            step_factors(sde._modes.eigenvalues[:, None], dt / 2**level)
            for level in range(MAX_HALVINGS + 1)
        ]

    def step(self, t: float, x: Array, f: Array, level: int = 0) -> tuple[Array, Array]:
        """From a state x with drift f at time t, both of them one step later."""
        h = self.dt / 2**level
        decay, constant, ramp = self.factors[level]
        guess = decay * x + constant * f
        correction = ramp * (self.drift(t + h, guess) - f)
        error = (np.abs(correction) / (np.abs(x).max(axis=0) + self.floor)).max()
        if error <= self.tolerance or (level == MAX_HALVINGS and np.isfinite(error)):
            guess += correction
            return guess, self.drift(t + h, guess)
        if level == MAX_HALVINGS:
            raise blow_up("The deterministic flow", t + h)
        return self.step(t + h / 2, *self.step(t, x, f, level + 1), level + 1)


def trajectory(problem: Problem, grid: Grid) -> tuple[Array, Array]:
    """The flow from x0 and the drift along it, each of shape (steps + 1, d)."""
    flow = Flow(problem, grid.dt, tolerance=2e-4)
    mean, shift = np.empty((2, grid.steps + 1, problem.sde.d, 1))
    mean[0], shift[0] = problem.start, problem.drift(0.0, problem.start)
    for l in range(grid.steps):
        mean[l + 1], shift[l + 1] = flow.step(l * grid.dt, mean[l], shift[l])
    return mean[..., 0], shift[..., 0]
