"""One time step of the nonlinear equation. A and the noise are exact, except in Maruyama's.

With E = e^{hA}, G and R the responses to a constant and to a ramp, and the noise eta:

    exponential Euler       x <- E x + G drift(t, x) + eta
    exponential trapezoid   y = E x + G b + eta;  b' = drift(t + h, y);  x <- y + R (b' - b),
                            with b the b' of the step before

In a mode that relaxes within a step, Euler ignores the drift's effect on the variance and the
trapezoid doubles it, at any such step. Three variants of the trapezoid deal with that:

    tempered   is observed part of the way from x back to y, which is right for a weak linear drift
    referee    also takes b = drift(t, x) afresh, so that the drift meets the right variance too
    skeptic    is the referee observed twice as far back: its gap shows what tempering had to mend
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._equation.dense import Dense
from .._equation.modes import full, square_root, step_factors
from .._equation.problem import Problem
from .._equation.sde import SDE
from .._jit import compiled
from .._sampling.runner import Tick

EULER, MARUYAMA, TRAPEZOID = "exponential-euler", "euler-maruyama", "exponential-trapezoid"
TEMPERED, REFEREE, SKEPTIC = "tempered", "referee", "skeptic"
AFRESH = (REFEREE, SKEPTIC)

Root = tuple[Array, Array | None]  # noise = spread * (mixing @ normals)


@dataclass(frozen=True)
class Step:
    """E, G and R are vectors (diagonals), or all three are matrices."""

    sde: SDE
    h: float
    E: Array
    G: Array
    R: Array
    back: Array | float  # how far from x towards y the tempered state lies
    exact: bool
    root: Root  # for a sigma that is constant, or else 1

    @classmethod
    def of(cls, sde: SDE, h: float, method: str) -> "Step":
        linear = sde._linear
        if method != MARUYAMA:
            E, G, R = linear.factors(h)
        elif isinstance(linear, Dense):
            E, G, R = np.eye(sde.d) + h * linear.A, h * np.eye(sde.d), 0 * linear.A
        else:
            E, G, R = 1 + linear.eigenvalues * h, np.full(sde.d, h), np.zeros(sde.d)
        spread, mixing = square_root(linear.Q * h if method == MARUYAMA else linear.covariance(h))
        back: Array | float = {TEMPERED: 1, REFEREE: 1, SKEPTIC: 2}.get(method, 0)
        if isinstance(linear, Dense):  # it has no modes, so the checks take them all to be stiff
            back = 0.5 * (method in AFRESH)
        elif back:
            back = back * _tempering(-h * linear.eigenvalues)[:, None]
        return cls(sde, h, E, G, R, back, method != MARUYAMA, (sde._scale * spread, mixing))

    def root_at(self, t: float) -> Root:
        """With sigma held at its value at t."""
        if not callable(self.sde.sigma):
            return self.root
        sigma, (spread, mixing) = self.sde._sigma_at(t), self.root
        linear = self.sde._linear
        if sigma.ndim == 0 or self.sde.A.ndim == self.sde.Q.ndim == 1:
            return sigma * spread, mixing
        if not isinstance(linear, Dense):
            raise ValueError(f"sigma({t:g}) is a vector, but sigma(0) is not; keep to one shape.")
        scaled = replace(linear, Q=np.outer(sigma, sigma) * linear.Q)
        return square_root(scaled.covariance(self.h) if self.exact else self.h * scaled.Q)


def _tempering(z: Array) -> Array:
    """It makes the variance of x' = -z x - b x + noise, at h = 1, right to first order in b."""
    z = np.maximum(z, 0.01)  # it runs from 1 / 12 to 1 / 2
    E, G, R = step_factors(-z, 1.0)
    return np.asarray((((G - R) * E + R) / (1 - E * E) - 1 / (2 * z)) / (R * (1 - E)))


def kick(root: Root, normals: Array) -> tuple[Array, Array]:
    """The noise, as a spread for each mode and what it multiplies."""
    return root[0], normals if root[1] is None else root[1] @ normals


def aligned(root: Root, other: Root) -> Root:
    """A root of the same covariance that moves each path as nearly as it can like `other`."""
    if root[1] is None and other[1] is None:
        return root
    ours, theirs = (
        full(s) if mixing is None else s[:, None] * mixing for s, mixing in (root, other)
    )
    left, _, right = np.linalg.svd(ours.T @ theirs)
    return np.ones(len(ours)), ours @ left @ right


class Walker:
    """A batch of paths, advanced in place."""

    def __init__(self, problem: Problem, method: str, x: Array) -> None:
        self.problem, self.method, self.x = problem, method, x
        self.to_user = problem.sde._linear.to_user
        self.scratch = x.copy()  # what the drift receives, and may overwrite
        self.b: Array | None = None
        self.correction = self.scratch  # after a step of second order: x - y, until the next
        self.back: Array | float = 0.0
        self.tempered = method in (TEMPERED, *AFRESH)

    def state(self) -> Array:
        """In the user's coordinates."""
        return self.to_user(self.x - self.back * self.correction if self.tempered else self.x)

    def walk(
        self, step: Step, spans: Iterable[tuple[float, float]], noise: Iterator[Array], tick: Tick
    ) -> bool:
        """Take these steps, unless an overflow comes first."""
        for t, t_next in spans:
            if not self.step(step, t, t_next, *kick(step.root_at((t + t_next) / 2), next(noise))):
                return False
            tick(self.x.shape[1])
        return True

    def step(self, step: Step, t: float, t_next: float, spread: Array, normals: Array) -> bool:
        """Returns whether every state is finite."""
        x, scratch, first_order = self.x, self.scratch, self.method in (EULER, MARUYAMA)
        if first_order:
            b = self._drift(t)
        elif self.b is None or self.method in AFRESH:
            scratch[:] = x
            b = self.b = self._drift(t).copy()
        else:
            b = self.b
        if step.E.ndim == 1:
            total = _predict(x, step.E, step.G, b, spread, normals, scratch)
        else:
            scratch[:] = x[:] = step.E @ x + step.G @ b + spread[:, None] * normals
            total = x.sum()
        if first_order or not math.isfinite(total):
            return math.isfinite(total)
        b_next, self.correction, self.back = self._drift(t_next), scratch, step.back
        if step.E.ndim == 1:
            return math.isfinite(_correct(x, step.R, b, b_next, scratch))
        self.correction = step.R @ (b_next - b)
        x += self.correction
        b[:] = b_next
        return math.isfinite(x.sum())

    def _drift(self, t: float) -> Array:
        return self.problem.drift_at(t, self.to_user(self.scratch))


@compiled
def _predict(
    x: Array, E: Array, G: Array, b: Array, spread: Array, normals: Array, copy: Array
) -> float:
    """Returns the sum of the states, to reveal overflow."""
    d, n = x.shape
    total = 0.0
    for a in range(d):
        e, g, s = E[a], G[a], spread[a]
        for p in range(n):
            x[a, p] = e * x[a, p] + g * b[a, p] + s * normals[a, p]
        for p in range(n):
            copy[a, p] = x[a, p]
            total += x[a, p]
    return total


@compiled
def _correct(x: Array, R: Array, b: Array, b_next: Array, correction: Array) -> float:
    d, n = x.shape
    total = 0.0
    for a in range(d):
        r = R[a]
        for p in range(n):
            new = b_next[a, p]
            change = r * (new - b[a, p])
            b[a, p], correction[a, p] = new, change
            x[a, p] += change
            total += x[a, p]
    return total
