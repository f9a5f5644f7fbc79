"""The verdict on an answer of `solve` or `simulate`, which must keep their step and their paths.

Each measures the bias b of its step, by comparing two steps on the same noise, and asks `judge`:

    error = 2.1 sqrt(noise of u^2 + noise of b^2) + |b| + the significant part of b
            + bounds on what no such comparison shows (see space.py, and `Timing` below).

The answer is flagged if b is large beside the noise of u, if b cannot be measured, or if a few
paths carry the mean (see `FinalSample`). Arrays have shape (times, observables).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Tick
from . import space
from .bias import BIAS_AIM, LIMIT_AT_END, WIDTH, Bias, rounding, with_unseen
from .inputs import SNAPSHOT_PATHS, SNAPSHOT_TIMES, Inputs, Snapshots, sensitivity
from .tails import KEPT_STATES, LEAST_HITS, USE_EXCEEDS, Ranges, Tails, describe
from .time import PARTS, ROTATES_TOO_FAST, Mesh, Scan, drift_sees_it, steps_per_time

BLIND_FACTOR = 5  # by which to shorten a step whose bias cannot be measured

# Times at which the inputs are sampled. The first is about as many calls of the drift as solve
# makes at its defaults. A run gets the second if the first would add over SCAN_SHARE to its states.
USUAL_SAMPLES, FEW_SAMPLES = 1009, 101
SCAN_SHARE = 0.1
ADVICE_INTERVALS = 200  # that may be cut to find which step would do

BETWEEN_STEPS = "the equation changes in time between the steps"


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

    def with_tails(self, final: "FinalSample", problem: Problem) -> "Verdict":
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


@dataclass(frozen=True)
class Timing:
    """Whether the equal steps resolve the equation in time (see time.py).

    Both verbs measure their bias against a run at half the step. That comparison shows whatever the
    half step resolves, so the scan only has to bound what the half step misses too.
    """

    mesh: Mesh
    bias: Array  # like u: a bound on what no comparison of two steps shows
    obstacle: Obstacle | None = None  # if that bound is too large to be of use

    @classmethod
    def of(
        cls,
        problem: Problem,
        snapshots: Snapshots,
        curve: Curve,
        steps: int,
        tick: Tick,
        cuts_at_jumps: bool,
    ) -> "Timing":
        """A comparison that ends its steps at the jumps sees any pulse that the scan finds. Any
        other sees only the pulses that last a whole step."""
        T, n_samples = problem.sde.T, curve.n_samples
        dt, half_steps = T / steps, 2 * steps
        # Long intervals are quicker, and mostly enough. Halving them leads to the check's steps.
        stride = PARTS * 2 ** max(math.ceil(math.log2(half_steps / PARTS / SNAPSHOT_TIMES)), 0)
        edges = T * np.append(np.arange(0, half_steps, stride) / half_steps, 1)
        is_small = SCAN_SHARE * steps * n_samples < SNAPSHOT_PATHS * USUAL_SAMPLES
        samples = FEW_SAMPLES if is_small else USUAL_SAMPLES
        scan = Scan.of(Inputs(problem, snapshots, tick), edges, samples)

        size = sensitivity(curve.u, curve.noise * n_samples**0.5)
        stderr = n_samples**-0.5  # of the state, in its spreads
        shortest_pulse = 0.0 if cuts_at_jumps else (1 - 1e-6) * dt
        mesh = scan.mesh(BIAS_AIM * stderr, (1 - 1e-6) * PARTS * dt / 2, shortest_pulse)
        if mesh.missed > min(LIMIT_AT_END * stderr, scan.samples.most_missed):
            finer = scan.mesh(BIAS_AIM * stderr, most_intervals=ADVICE_INTERVALS)
            needed = min(2 * finer.narrowest / PARTS, np.diff(finer.jumps).min(initial=dt / 2))
            return cls(mesh, mesh.missed * size, Obstacle(BETWEEN_STEPS, dt / needed))
        turns = steps_per_time(problem) * dt / 2
        if turns > 1 and (scan.varies or drift_sees_it(problem)):
            return cls(mesh, mesh.missed * size, Obstacle(ROTATES_TOO_FAST, turns))
        return cls(mesh, mesh.missed * size)


@dataclass
class FinalSample:
    """What is kept of the paths at the final time, for the check of tails (see tails.py)."""

    tails: Tails
    total: Array  # of phi, without weights
    hits: Array  # the paths on which phi is not zero
    states: Array  # a few

    @classmethod
    def of(cls, values: Array, states: Array) -> "FinalSample":
        """From phi, of shape (m, n), and the states in the user's coordinates."""
        hits = np.count_nonzero(values, axis=1)
        return cls(Tails.of(values), values.sum(axis=1), hits, states[:, :KEPT_STATES].copy())

    def __add__(self, other: "FinalSample") -> "FinalSample":
        return FinalSample(
            self.tails + other.tails, self.total + other.total, self.hits + other.hits, self.states
        )

    def judge(self, problem: Problem) -> tuple[Array, list[str]]:
        """What each observable's tail adds to its error, in quadrature, and the problem if any."""
        n = self.tails.count
        mean = self.total[None] / n
        # An allowance as large as all that any observable varies would be no error bar.
        room = np.nan_to_num(self.tails.absolute_sum, posinf=0).max(keepdims=True) / n
        outlier, shortfall = self.tails.judge(mean, Ranges.of(problem, self.states), room)
        shortfall[~np.isfinite(mean)] = 1  # that has its own message
        in_error = np.where(self.tails.tied, self.tails.range, self.tails.extreme(mean))
        allowance = WIDTH * with_unseen(np.zeros(1), np.where(outlier > in_error, outlier, 0), n)
        allowance = np.where(shortfall > 1, np.inf, allowance)[0]
        if self.hits.max() < LEAST_HITS:
            return allowance, [
                f"phi is non-zero on only {self.hits.max()} of {n:,} paths at the final time, "
                f"too few for an error bar. Raise n_samples. {USE_EXCEEDS}"
            ]
        if (shortfall > 1).any():
            remedy = "Raise n_samples, or call estimate, which draws on until that ends."
            return allowance, [f"{describe(self.tails, mean, shortfall)} {remedy}"]
        return allowance, []
