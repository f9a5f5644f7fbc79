"""The judge of a fixed time step. `solve` and `simulate` each measure its bias, and ask here.

With the bias b measured by comparing two steps on the same noise,

    error = 2.1 sqrt(noise of u^2 + noise of b^2) + |b| + the significant part of b
            + bounds on what no such comparison shows (see space.py and time.py).

The answer is flagged if b is large beside the noise of u, or if b cannot be measured.
Arrays have shape (times, observables).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from . import space
from .bias import LIMIT_AT_END, WIDTH, Bias, rounding, with_unseen
from .final import FinalSample
from .tails import Tails

BLIND_FACTOR = 5  # by which to shorten a step whose bias cannot be measured


class Obstacle(NamedTuple):
    """Why the bias cannot be measured."""

    reason: str
    factor: float = 1  # by which the step must be divided at least
    remedy: str = ""  # if a shorter step is not the remedy

    @classmethod
    def off_the_grid(cls, error: str) -> "Obstacle":
        return cls(
            f"the check calls the drift between the grid's times, and got {error}",
            remedy="Define the drift at every time from 0 to T; for a table, np.interp does.",
        )


@dataclass(frozen=True)
class Curve:
    """An answer on the grid."""

    t: Array
    u: Array
    stderr: Array
    n_samples: int
    tails: Tails  # of phi
    widening: float = 1.0  # of stderr, if that is itself known from only a few samples

    @cached_property
    def noise(self) -> Array:
        """The standard error, widened for events that no path has met and for rounding."""
        size = self.tails.event_size(self.u)
        return with_unseen(self.widening * self.stderr, size, self.n_samples) + rounding(self.u)


@dataclass(frozen=True)
class Measurement:
    bias: Bias
    unseen: Array  # a bound on further bias, which both of the compared steps share
    roughness: float  # see Roughness.bound
    obstacle: Obstacle | None


@dataclass(frozen=True)
class Verdict:
    step_bias: Array
    error: Array
    problems: list[str]

    def __post_init__(self) -> None:
        self.error[np.isnan(self.error)] = np.inf

    def with_tails(self, final: FinalSample, problem: Problem) -> "Verdict":
        """With the check that the sample has seen what carries the mean."""
        allowance, heavy = final.judge(problem)
        error = np.vstack([self.error[:1], np.hypot(self.error[1:], allowance)])
        return replace(self, error=error, problems=heavy + self.problems)


Advise = Callable[[float], str]  # names a better step, given a factor by which this one is too long


def judge(curve: Curve, measured: Measurement, advise: Advise) -> Verdict:
    if obstacle := measured.obstacle or too_rough(measured.roughness, curve.n_samples):
        return unmeasured(curve, obstacle, advise)
    bias, std = measured.bias, np.nan_to_num(curve.stderr) * curve.n_samples**0.5
    error = bias.error(curve.noise) + measured.roughness * std + measured.unseen
    error[0] = WIDTH * curve.stderr[0]  # no step has been taken yet
    if bias.matters(curve.noise):
        return Verdict(bias.mean, error, [f"{bias.describe(curve.t, curve.noise)} {advise(1)}"])
    return Verdict(bias.mean, error, [])


def unmeasured(curve: Curve, obstacle: Obstacle, advise: Advise) -> Verdict:
    bias, error = np.full_like(curve.u, np.nan), np.full_like(curve.u, np.inf)
    bias[0], error[0] = 0, WIDTH * curve.stderr[0]
    fact = f"The bias of the time step cannot be measured: {obstacle.reason}."
    return Verdict(bias, error, [f"{fact} {obstacle.remedy or advise(obstacle.factor)}"])


def too_rough(roughness: float, n_samples: int) -> Obstacle | None:
    """The bound is in standard deviations, of which the standard error is 1 / sqrt(n_samples)."""
    excess = roughness * n_samples**0.5 / LIMIT_AT_END
    return Obstacle(space.UNRESOLVED, BLIND_FACTOR) if excess > 1 else None


def advice(dt: float, alternatives: str = "") -> str:
    return f"Use dt={dt:.10g}{alternatives}, or call estimate, which chooses the step itself."
