"""The verdict on a simulation with a fixed step and number of paths.

It measures the bias b of its step, by comparing two steps on the same noise, and asks `judge`:

    error = 2.1 sqrt(noise of u^2 + noise of b^2) + |b| + the significant part of b
            + bounds on what no such comparison shows (see space.py, and `Timing` below).

The answer is flagged if b is large beside the noise of u, if b cannot be measured, or if a few
paths carry the mean (see `FinalSample`). Arrays have shape (times, observables).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Tick
from . import space
from .bias import BIAS_AIM, LIMIT_AT_END, WIDTH, Bias, rounding, with_unseen
from .inputs import SNAPSHOT_TIMES, Inputs, Snapshots, sensitivity
from .tails import KEPT_STATES, LEAST_HITS, USE_EXCEEDS, Ranges, Tails, describe
from .time import PARTS, ROTATES_TOO_FAST, Mesh, Scan, drift_sees_it, steps_per_time

BLIND_FACTOR = 5  # by which to shorten a step whose bias cannot be measured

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

    @cached_property
    def noise(self) -> Array:
        """The standard error, widened for events that no path has met and for rounding."""
        size = self.tails.event_size(self.u)
        return with_unseen(self.stderr, size, self.n_samples) + rounding(self.u)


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
    too_long: float = 0  # if a shorter step is the remedy: by at least which factor

    def __post_init__(self) -> None:
        self.error[np.isnan(self.error)] = np.inf

    def with_tails(self, final: "FinalSample", problem: Problem) -> "Verdict":
        """With the check that the sample has seen what carries the mean."""
        allowance, heavy = final.judge(problem)
        error = np.vstack([self.error[:1], np.hypot(self.error[1:], allowance)])
        return replace(self, error=error, problems=heavy + self.problems)


def judge(curve: Curve, measured: Measurement) -> Verdict:
    if obstacle := measured.obstacle or too_rough(measured.roughness, curve.n_samples):
        return unmeasured(curve, obstacle)
    bias, std = measured.bias, np.nan_to_num(curve.stderr) * curve.n_samples**0.5
    error = bias.error(curve.noise) + measured.roughness * std + measured.unseen
    error[0] = WIDTH * curve.stderr[0]  # no step has been taken yet
    if bias.matters(curve.noise):
        return Verdict(bias.mean, error, [bias.describe(curve.t, curve.noise)], too_long=1)
    return Verdict(bias.mean, error, [])


def unmeasured(curve: Curve, obstacle: Obstacle) -> Verdict:
    bias, error = np.full_like(curve.u, np.nan), np.full_like(curve.u, np.inf)
    bias[0], error[0] = 0, WIDTH * curve.stderr[0]
    fact = f"The bias of the time step cannot be measured: {obstacle.reason}."
    if obstacle.remedy:
        return Verdict(bias, error, [f"{fact} {obstacle.remedy}"])
    return Verdict(bias, error, [fact], too_long=obstacle.factor)


def too_rough(roughness: float, n_samples: int) -> Obstacle | None:
    """The bound is in standard deviations, of which the standard error is 1 / sqrt(n_samples)."""
    excess = roughness * n_samples**0.5 / LIMIT_AT_END
    return Obstacle(space.UNRESOLVED, BLIND_FACTOR) if excess > 1 else None


def advice(dt: float, alternatives: str = "") -> str:
    return f"Use dt={dt:.10g}{alternatives}, or call estimate, which chooses the step itself."


@dataclass
class Timing:
    """Whether the equal steps resolve the equation in time (see time.py).

    The bias is measured against a run at half the step, which also ends its steps at the jumps.
    That comparison shows whatever the half step resolves, so the scan only bounds the rest.
    """

    scan: Scan | None = None  # it serves again when the steps have been halved

    def examine(
        self, problem: Problem, snapshots: Snapshots, curve: Curve, steps: int, tick: Tick
    ) -> tuple[Mesh, Array, Obstacle | None]:
        """The jumps; a bound on the unseen bias, like u; and whether that is too large for use."""
        T, stderr = problem.sde.T, curve.n_samples**-0.5  # of the state, in its spreads
        dt, half_steps = T / steps, 2 * steps
        if self.scan is None:
            # Long intervals are quicker, and mostly enough. Halving leads to the check's steps.
            stride = PARTS * 2 ** max(math.ceil(math.log2(half_steps / PARTS / SNAPSHOT_TIMES)), 0)
            edges = T * np.append(np.arange(0, half_steps, stride) / half_steps, 1)
            self.scan = Scan.of(Inputs(problem, snapshots, tick), edges)
        scan = self.scan
        scan.samples.inputs.tick = tick
        mesh = scan.mesh(BIAS_AIM * stderr, (1 - 1e-6) * PARTS * dt / 2)
        unseen = mesh.missed * sensitivity(curve.u, curve.noise / stderr)
        if mesh.missed > min(LIMIT_AT_END * stderr, scan.samples.most_missed):
            trial = replace(scan, intervals=list(scan.intervals), jumps=list(scan.jumps))
            finer = trial.mesh(BIAS_AIM * stderr, most_intervals=ADVICE_INTERVALS)
            needed = min(2 * finer.narrowest / PARTS, dt / 2)
            return mesh, unseen, Obstacle(BETWEEN_STEPS, dt / needed)
        turns = steps_per_time(problem) * dt / 2
        if turns > 1 and (scan.varies or drift_sees_it(problem)):
            return mesh, unseen, Obstacle(ROTATES_TOO_FAST, turns)
        return mesh, unseen, None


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
