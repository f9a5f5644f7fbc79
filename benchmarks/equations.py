"""Seeded random equations with exact answers. No answer here uses the package's numerics."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats
from scipy.linalg import expm
from scipy.sparse.linalg import splu

import kolmo_solver as ks

Array = NDArray[np.float64]
Function = Callable[[Array], Any]

TOLERANCE = 0.02  # of phi's standard deviation
GRID = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Case:
    sde: ks.SDE
    phi: Function
    truth: float
    tolerance: float  # to ask of estimate
    kind: str


def case(index: int) -> Case:
    """Half keep their own units; the others' span six decades, of time and of x."""
    rng, kind = np.random.default_rng([2009, index]), KINDS[index % len(KINDS)]
    T = 10 ** rng.uniform(-0.7, 0.3)
    (A, drift, x0, sigma, Q), (phi, truth, deviation) = MAKERS[kind](rng, T)
    tau, size = 10 ** rng.uniform([-5.5, -3], [0.5, 3]) if rng.random() < 0.5 else (1.0, 1.0)
    gain = size / tau**0.5
    sde = ks.SDE(
        A / tau,
        lambda t, x: size / tau * drift(t / tau, x / size),
        (lambda rng, n: size * x0(rng, n)) if callable(x0) else size * x0,
        (lambda t: gain * sigma(t / tau)) if callable(sigma) else gain * sigma,
        Q=Q,
        T=T * tau,
    )
    return Case(sde, lambda x: phi(x / size), truth, TOLERANCE * deviation, kind)


def _rates(rng: Generator, d: int) -> Array:
    """Mild for half of the equations; for the others up to 300."""
    return np.asarray(10 ** rng.uniform(-0.5, 2.5 if rng.random() < 0.5 else 0.5, d))


def _rotation(rng: Generator, d: int) -> Array:
    return np.asarray(np.linalg.qr(rng.normal(size=(d, d)))[0] if rng.random() < 0.7 else np.eye(d))


def _linear(rng: Generator, T: float, general: bool = False) -> tuple[Any, Any]:
    """dX = ((A + M) X + c cos(w t)) dt + noise, with M X in the drift. X stays Gaussian."""
    d = int(rng.integers(1 + general, 7))
    rates, U = _rates(rng, d), _rotation(rng, d)
    scale = np.sqrt(np.outer(rates, rates)) if rng.random() < 0.5 else 1
    A = -np.diag(rates)
    M = U @ (scale * rng.normal(size=(d, d))) @ U.T * rng.uniform(0.1, 1) / d**0.5
    G = U * np.sqrt(rates if rng.random() < 0.5 else 1) * 10 ** rng.uniform(-0.5, 0.3)
    if rng.random() < 0.2:  # noise that couples the modes
        G = G @ (np.eye(d) + 0.2 * rng.normal(size=(d, d)))
    x0, start, growth = rng.normal(size=d), np.zeros((d, d)), 0.0
    if general:
        skew = rng.normal(size=(d, d)) * 10 ** rng.uniform(-0.5, 1.2)
        jordan = rates[0] * (np.eye(d, k=1) - np.eye(d))
        A = (A + skew - skew.T, A + np.triu(skew, 1), jordan, A)[rng.integers(4)]
        G = G[:, : rng.integers(1, d + 1)]
        start = rng.normal(size=(d, d)) * 0.5 * (rng.random() < 0.5)
        growth = rng.uniform(-2, 2) * (rng.random() < 0.4)
    A = U @ A @ U.T
    M -= np.eye(d) * max(np.linalg.eigvals(A + M).real.max() - 1, 0)  # no explosive growth
    c, w = rng.normal(size=d), 10 ** rng.uniform(0, 3) * (rng.random() < 0.25)

    def response(matrix: Array, drive: Array, source: Array, initial: Array) -> Array:
        """y(T) for y' = matrix y + drive z[0], where z' = source z from z = (1, 0, ...)."""
        lifted = np.zeros((len(matrix) + len(source),) * 2)
        n = len(matrix)
        lifted[:n, :n], lifted[:n, n], lifted[n:, n:] = matrix, drive, source
        return np.asarray(expm(T * lifted)[:n, : n + 1] @ np.append(initial, 1))

    mean = response(A + M, c, np.array([[0, -w], [w, 0]]), x0)
    lyapunov = np.kron(A + M, np.eye(d)) + np.kron(np.eye(d), A + M)
    covariance = response(
        lyapunov, (G @ G.T).ravel(), np.array([[growth]]), (start.T @ start).ravel()
    )
    v = rng.normal(size=d)
    m, s = v @ mean, np.sqrt(v @ covariance.reshape(d, d) @ v)
    return (
        A,
        lambda t, x: x @ M.T + c * np.cos(w * t),
        (lambda rng, n: x0 + rng.normal(size=(n, d)) @ start) if start.any() else x0,
        (lambda t: np.exp(growth * t / 2)) if growth else 1.0,
        G @ G.T,
    ), gaussian_observable(rng, v, float(m), float(s))


def gaussian_observable(
    rng: Generator, v: Array, m: float, s: float
) -> tuple[Function, float, float]:
    """x @ v, its square, or the event that it is large; it is normal with mean m, deviation s."""
    p = 10 ** rng.uniform(-1.5, -0.2)
    level = stats.norm.isf(p, m, s)
    return (
        (lambda x: x @ v, m, s),
        (lambda x: (x @ v) ** 2, m * m + s * s, np.sqrt(4 * m * m * s * s + 2 * s**4)),
        (lambda x: x @ v > level, p, np.sqrt(p * (1 - p))),
    )[rng.integers(3)]


def a_force(rng: Generator) -> Function:
    b, c = rng.uniform(0.3, 3), rng.uniform(-1, 1)
    forces: list[Function] = [
        lambda y: b * y - y * y * y + c,
        lambda y: b * np.tanh(2 * (c - y)),
        lambda y: b * np.sin(2 * y + 3 * c),
        lambda y: b * (c - y) * np.abs(c - y),
        lambda y: b * y / (1 + y * y) + c,
    ]
    return forces[rng.integers(5)]


def _scalar(rng: Generator, T: float, general: bool = False) -> tuple[Any, Any]:
    """Independent nonlinear equations in one variable, seen in rotated coordinates."""
    d = int(rng.integers(1, 5))
    rates, U = _rates(rng, d), _rotation(rng, d)
    a, force = rng.uniform(0.5, 2), a_force(rng)
    inside = float(rng.random() < 0.7)  # of A, or of the drift
    noise, y0 = rng.uniform(0.4, 1.4), GRID[rng.integers(850, 1151, (3 if general else 1, d))]
    strength = np.where(np.arange(d) == 0, 1.0, rng.integers(2, size=d) if general else 1.0)

    def drift(t: float, x: Array) -> Array:
        y = x @ U
        return np.asarray((rates * (force(y) - (1 - inside) * a * y)) @ U.T)

    law = law_on_grid(lambda y: force(y) - a * y, noise, y0[:, 0], rates[0] * T)
    Q = (U * rates * strength) @ U.T
    equation = (U * -rates * a * inside) @ U.T, drift, y0 @ U.T, noise, Q
    return equation, grid_observable(rng, lambda x: x @ U[:, 0], law)


def _langevin(rng: Generator, T: float) -> tuple[Any, Any]:
    """A double well with noise on the velocity alone, which stays in its Gibbs law."""
    rate, friction = _rates(rng, 1)[0] ** 0.6, 10 ** rng.uniform(-1, 1)
    b, c, heat = rng.uniform(-1, 2), rng.uniform(-0.5, 0.5), rng.uniform(0.3, 1.5)
    law = np.exp((b * GRID**2 / 2 - GRID**4 / 4 + c * GRID) / heat)
    law /= law.sum()
    linear, inside = rate * np.array([[0, 1], [0, -friction]]), float(rng.random() < 0.5)

    def drift(t: float, x: Array) -> Array:
        q, result = x[:, 0], (1 - inside) * x @ linear.T
        result[:, 1] += rate * (b * q - q * q * q + c)
        return np.asarray(result)

    def x0(rng: Generator, n: int) -> Array:
        q = np.interp(rng.random(n), np.cumsum(law) - law / 2, GRID)
        return np.stack([q, rng.normal(0, heat**0.5, n)], axis=1)

    sigma = np.array([0, np.sqrt(2 * rate * friction * heat)])
    return (inside * linear, drift, x0, sigma, None), grid_observable(rng, lambda x: x[:, 0], law)


def law_on_grid(
    velocity: Function, noise: float, starts: Array, T: float, steps: int = 200
) -> Array:
    """Masses on GRID: Fokker-Planck by central differences, extrapolated from two spacings."""
    laws = []
    for split in (1, 3):
        y, h = np.linspace(GRID[0], GRID[-1], split * (len(GRID) - 1) + 1, retstep=True)
        speed = np.clip(velocity(y), -100, 100)  # only where no path goes
        up, down = (noise**2 / (2 * h * h) + sign * speed / (2 * h) for sign in (1, -1))
        up[-1] = down[0] = 0
        generator = scipy.sparse.diags([up[:-1], -up - down, down[1:]], [-1, 0, 1], dtype=complex)
        # The (1, 2) Pade approximant of the exponential, which damps the stiffest modes.
        pole = 2 + 2**0.5 * 1j
        solve = splu((T / steps * generator - pole * scipy.sparse.eye(len(y))).tocsc()).solve
        p = np.bincount(np.rint((starts - y[0]) / h).astype(int), minlength=len(y)) / len(starts)
        for _ in range(steps):
            p = ((6 + 2 * pole) / (1j * pole.imag) * solve(p + 0j)).real
        laws.append(split * p[::split])
    return np.asarray((9 * laws[1] - laws[0]) / 8)


def grid_observable(
    rng: Generator, variable: Function, law: Array
) -> tuple[Function, float, float]:
    """The variable, its square, or the event that it is large."""
    if power := int(rng.integers(3)):
        mean = float(law @ GRID**power)
        return lambda x: variable(x) ** power, mean, float(law @ (GRID**power - mean) ** 2) ** 0.5
    i = int(np.searchsorted(np.cumsum(law), 1 - 10 ** rng.uniform(-1.5, -0.2)))
    p = law[i:].sum() - law[i] / 2 + (law[i + 1] - law[i - 1]) / 24  # Euler-Maclaurin
    return lambda x: variable(x) > GRID[i], p, np.sqrt(p * (1 - p))


MAKERS: dict[str, Callable[[Generator, float], tuple[Any, Any]]] = {
    "linear": _linear,
    "scalar": _scalar,
    "general linear": lambda rng, T: _linear(rng, T, general=True),
    "general scalar": lambda rng, T: _scalar(rng, T, general=True),
    "Langevin": _langevin,
}
PAPERS_CLASS = ("linear", "scalar")
KINDS = [*PAPERS_CLASS * 3, "general linear", "general scalar", "general linear", "Langevin"]
