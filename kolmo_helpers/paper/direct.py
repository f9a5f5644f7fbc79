"""The reference: simulate the nonlinear equation itself.

Each scheme takes states x at time 0, a step h, and standard normals for every step. It yields the
states after each step.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from . import _checks as checks
from .equations import Equation

TRAPEZOID = "exponential-trapezoid"


def euler_maruyama(eq: Equation, x: NDArray, h: float, normals: Iterable) -> Iterator[NDArray]:
    """The paper's (3.1). It is stable only if h < 2 / |A| in every mode."""
    for i, normal in enumerate(normals):
        x = x + h * (eq.A * x + eq.B0(i * h, x)) + eq.sigma * np.sqrt(h) * normal
        yield x


def exponential_euler(eq: Equation, x: NDArray, h: float, normals: Iterable) -> Iterator[NDArray]:
    """A and the noise are exact, and B0 is held over the step. It has order one, for any A."""
    decay, G0, _ = responses(eq.A, h)
    spread = np.sqrt(eq.Q(h))
    for i, normal in enumerate(normals):
        x = decay * x + G0 * eq.B0(i * h, x) + spread * normal
        yield x


def exponential_trapezoid(
    eq: Equation, x: NDArray, h: float, normals: Iterable
) -> Iterator[NDArray]:
    """Exponential Euler, corrected for the change in B0 over the step. It has order two."""
    decay, G0, G1 = responses(eq.A, h)
    spread = np.sqrt(eq.Q(h))
    before = eq.B0(0.0, x)
    for i, normal in enumerate(normals):
        predicted = decay * x + G0 * before + spread * normal
        after = eq.B0((i + 1) * h, predicted)
        x = predicted + G1 * (after - before)
        before = after
        yield x


def responses(A: NDArray, h: float) -> tuple[NDArray, NDArray, NDArray]:
    """How x' = A x + b responds after a time h: to x(0) = 1, to b = 1, and to b = t / h."""
    z = A * h
    is_small = np.abs(z) < 1e-4  # there the exact formula cancels, and its Taylor series serves
    ramp = np.where(is_small, 1 / 2 + z / 6, (exprel(z) - 1) / np.where(is_small, 1, z))
    return np.exp(z), h * exprel(z), h * ramp


SCHEMES = {
    "euler-maruyama": euler_maruyama,
    "exponential-euler": exponential_euler,
    TRAPEZOID: exponential_trapezoid,
}


def noise(eq: Equation, n: int, steps: int, rng: np.random.Generator) -> Iterator[NDArray]:
    """Normals for n paths. Each mode's lie together, where NumPy is faster for a small d."""
    return (rng.standard_normal((eq.d, n)).T for _ in range(steps))


def walk(eq: Equation, n: int, h: float, normals: Iterable, method: str) -> Iterator[NDArray]:
    """The states of n paths at the times 0, h, 2 h, ..."""
    x = np.tile(eq.x0[:, None], n).T
    return chain([x], SCHEMES[method](eq, x, h, normals))


def trajectories(
    eq: Equation,
    t: NDArray,
    n: int,
    rng: np.random.Generator,
    substeps: int = 1,
    method: str = TRAPEZOID,
) -> Iterator[NDArray]:
    """The states X of n paths at each of the times t = 0, dt, ..., by steps of dt / substeps."""
    dt, substeps = checks.step(t), checks.whole("substeps", substeps)
    if checks.option("method", method, SCHEMES) is euler_maruyama:
        checks.stable(eq.A, dt, substeps)
    normals = noise(eq, n, (len(t) - 1) * substeps, rng)
    return islice(walk(eq, n, dt / substeps, normals, method), 0, None, substeps)
