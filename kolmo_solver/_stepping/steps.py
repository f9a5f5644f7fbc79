"""One time step of the nonlinear equation. A and the noise are exact, except in Maruyama's.

With E = e^{hA}, G and R the responses to a constant and to a ramp, and the noise eta:

    exponential Euler       x <- E x + G drift(t, x) + eta
    exponential trapezoid   y = E x + G b + eta;  b' = drift(t + h, y);  x <- y + R (b' - b),
                            with b the b' of the step before

In a mode that relaxes within a step, Euler ignores the drift's effect on the variance and the
trapezoid doubles it. A postprocessed scheme therefore hands phi the state x - theta (x - y), with
the theta that makes that variance right for a weak linear drift; docs/methods.md has why.
"""

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._equation.matrices import Dense, full, square_root, step_factors
from .._equation.problem import Problem
from .._equation.sde import SDE
from .._jit import compiled
from .._machine import memory_limit
from .._sampling.runner import Tick
from .schedule import Span

Root = tuple[Array, Array | None]  # noise = spread * (mixing @ normals)

MOST_KEPT = 1e9  # bytes of step matrices


class Scheme(NamedTuple):
    """A choice among the formulas above."""

    order: int
    exact: bool = True  # in A and in the noise
    postprocessing: int = 0  # in multiples of theta
    calls: int = 1  # of the drift in a step; a second call takes b = drift(t, x) afresh


EULER = Scheme(order=1)
MARUYAMA = Scheme(order=1, exact=False)
TRAPEZOID = Scheme(order=2)
POSTPROCESSED = Scheme(order=2, postprocessing=1)  # estimate's
# Taking b afresh gives the drift, too, states with the right variance in stiff modes. simulate
# measures its bias against this scheme.
REFERENCE = Scheme(order=2, postprocessing=1, calls=2)
# This overdoes the postprocessing, so its difference from POSTPROCESSED shows how much there was to
# mend. estimate bounds its bias in stiff modes by that.
OVERCORRECTED = Scheme(order=2, postprocessing=2, calls=2)


@dataclass(frozen=True)
class Step:
    """The factors of one step of length h. E, G and R are all diagonals, or all matrices."""

    sde: SDE
    h: float
    E: Array
    G: Array
    R: Array
    theta: Array | float
    exact: bool
    root: Root  # for a sigma that is constant, or else 1

    @classmethod
    def of(cls, sde: SDE, h: float, scheme: Scheme) -> "Step":
        linear = sde._linear
        if scheme.exact:
            E, G, R = linear.factors(h)
        elif isinstance(linear, Dense):
            E, G, R = np.eye(sde.d) + h * linear.A, h * np.eye(sde.d), 0 * linear.A
        else:
            E, G, R = 1 + linear.eigenvalues * h, np.full(sde.d, h), np.zeros(sde.d)
        spread, mixing = square_root(linear.covariance(h) if scheme.exact else linear.Q * h)
        theta: Array | float
        if isinstance(linear, Dense):  # it has no modes, so the checks take them all to be stiff
            theta = 0.5 if scheme in (REFERENCE, OVERCORRECTED) else 0.0
        else:
            theta = scheme.postprocessing * _theta(-h * linear.eigenvalues)[:, None]
        return cls(sde, h, E, G, R, theta, scheme.exact, (sde._scale * spread, mixing))

    def root_at(self, t: float) -> Root:
        """A square root of the noise's covariance over this step, with sigma held at time t."""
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


class Steps:
    """The steps of one equation. Each is built when first needed, and kept while there is room.

    So set-up can be interrupted like any other work, and many sizes of step cannot fill the memory.
    """

    def __init__(self, sde: SDE) -> None:
        self.sde = sde
        self._kept: dict[tuple[float, Scheme], Step] = {}
        self._lock = threading.Lock()
        matrices = 4 if isinstance(sde._linear, Dense) else sde._linear.Q.ndim - 1
        size = 8 * (matrices * sde.d**2 + 5 * sde.d) + 2000  # with Python's own objects
        self._room = max(min(MOST_KEPT, memory_limit() / 4) / size, 4)

    def __call__(self, h: float, scheme: Scheme) -> Step:
        with self._lock:
            if (step := self._kept.get((h, scheme))) is None:
                step = Step.of(self.sde, h, scheme)
                if len(self._kept) >= self._room:
                    self._kept.popitem()  # the latest: paths start again from the earliest
                self._kept[h, scheme] = step
            return step

    def __reduce__(self) -> tuple[Any, ...]:
        return Steps, (self.sde,)


def _theta(z: Array) -> Array:
    """The theta that gives x' = -(z + b) x + noise its true variance, to first order in b."""
    z = np.maximum(z, 0.01)  # below that the formula cancels; it runs from 1 / 12 to 1 / 2
    E, G, R = step_factors(-z, 1.0)
    return np.asarray((((G - R) * E + R) / (1 - E * E) - 1 / (2 * z)) / (R * (1 - E)))


def kick(root: Root, normals: Array) -> tuple[Array, Array]:
    """The noise, as a spread for each mode and what it multiplies."""
    return root[0], normals if root[1] is None else root[1] @ normals


def aligned(root: Root, other: Root) -> Root:
    """Another square root of the same covariance, as near as possible to `other`.

    On the same normals, two schemes' paths then stay close. This is a Procrustes problem.
    """
    if root[1] is None and other[1] is None:
        return root
    ours, theirs = (
        full(s) if mixing is None else s[:, None] * mixing for s, mixing in (root, other)
    )
    left, _, right = np.linalg.svd(ours.T @ theirs)
    return np.ones(len(ours)), ours @ left @ right


class Walker:
    """A batch of paths, advanced in place."""

    def __init__(self, problem: Problem, scheme: Scheme, x: Array) -> None:
        self.problem, self.scheme, self.x = problem, scheme, x
        self.to_user = problem.sde._linear.to_user
        self.scratch = x.copy()  # what the drift receives, and may overwrite
        self.b: Array | None = None
        self.correction = self.scratch  # after a step of second order: x - y, until the next
        self.theta: Array | float = 0.0
        self.steps = 0  # that `walk` has taken
        self.t = 0.0  # at the end of the last step that was begun
        self.live = np.ones(x.shape[1], bool)  # a first passage stops paths

    def state(self) -> Array:
        """In the user's coordinates."""
        if self.scheme.postprocessing:
            return self.to_user(self.x - self.theta * self.correction)
        return self.to_user(self.x)

    def walk(self, steps: Steps, spans: Iterable[Span], noise: Iterator[Array], tick: Tick) -> bool:
        """Take these steps, until all paths have stopped. False after an overflow."""
        for span in spans:
            if not self.live.any():
                break
            step = steps(span.h, self.scheme)
            if not self.step(step, span, *kick(step.root_at(span.middle), next(noise))):
                return False
            tick(self.x.shape[1])
            self.steps += 1
        return True

    def step(self, step: Step, span: Span, spread: Array, normals: Array) -> bool:
        """Returns whether every state is finite."""
        x, scratch, self.t = self.x, self.scratch, span.t_next
        if self.scheme.order == 1:
            b = self._drift(span.t)
        elif self.b is None or span.after_jump or self.scheme.calls == 2:
            scratch[:] = x
            b = self.b = self._drift(span.t).copy()
        else:
            b = self.b
        if step.E.ndim == 1:
            total = _predict(x, step.E, step.G, b, spread, normals, scratch)
        else:
            scratch[:] = x[:] = step.E @ x + step.G @ b + spread[:, None] * normals
            total = x.sum()
        if self.scheme.order == 1 or not math.isfinite(total):
            return math.isfinite(total)
        b_next = self._drift(span.t_next)
        self.theta = step.theta
        if step.E.ndim == 1:
            self.correction = scratch
            return math.isfinite(_correct(x, step.R, b, b_next, self.correction))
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
