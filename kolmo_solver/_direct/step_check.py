"""How `simulate` measures the bias of its step, for the judge in _accuracy/fixed_step.py.

A few further paths each run twice on the same noise: by the user's scheme, and by a reference
scheme of second order at half the step. The mean difference of phi over these pairs is the bias.
"""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace

import numpy as np

from .._accuracy import barrier, fixed_step, order
from .._accuracy.bias import Bias, with_unseen
from .._accuracy.fixed_step import BLIND_FACTOR, Curve, Measurement, Obstacle, Timing, Verdict
from .._accuracy.time import Mesh
from .._checks import Array, Flags
from .._equation.problem import Problem
from .._sampling.blocks import Blocks, Stream, generator, largest
from .._sampling.runner import Job, Run, Tick
from .._stepping.schedule import Grid, Schedule
from .._stepping.steps import REFERENCE, Scheme, Steps
from .batch import Tally
from .pairs import Pair

PAIR_CALLS = 5  # of the drift, for one step of a pair
FIRST_PAIRS = 1 / 16  # for each path; they add a third to the work, and settle most cases
LEAST_PAIRS = 32
MOST_PAIRS = 2  # for each path
# The least steps of the reference scheme, roughly: two very long steps may agree by accident.
REFERENCE_STEPS = 16
# A trial of a finer step, for the advice: its pairs, and its limits in steps and in numbers drawn.
TRIAL_PAIRS, TRIAL_STEPS, TRIAL_NUMBERS = 128, 4000, 3e6
OVERFLOW = "The step may be too long for this drift."
UNSTABLE = "paths on the same noise at a finer step lie far apart, or overflow"
HIDDEN = "phi has one value on nearly all paths, but a finer step moves the states far"


def first_pairs(n_samples: int) -> int:
    return max(math.ceil(FIRST_PAIRS * n_samples), LEAST_PAIRS)


@dataclass(frozen=True, kw_only=True)
class StepCheck:
    problem: Problem
    steps: Steps
    grid: Grid
    schedule: Schedule
    scheme: Scheme
    n_samples: int
    seed: int
    mesh: Mesh | None = None  # with the jumps in time, at which the reference steps are cut

    def job(self, first: int, pairs: int) -> tuple[Job[Tally], int]:
        """For so many pairs after the `first`, with its number of blocks."""
        pair = Pair(
            problem=self.problem,
            steps=self.steps,
            schedule=self.schedule,
            coarse=self.scheme,
            fine=REFERENCE,
            ratio=max(2, REFERENCE_STEPS // self.schedule.steps),
            mesh=self.mesh,
        )
        # The first pairs run beside the paths. Later ones have the workers to themselves.
        d = self.problem.sde.d
        blocks = Blocks.even(pairs, d) if first else Blocks(pairs, math.ceil(pairs / largest(d)))
        return _Pairs(pair, blocks, self.seed, first), blocks.count

    def judge(
        self, run: Run, tally: Tally, u: Array, stderr: Array, timing: Timing
    ) -> tuple[Verdict, "StepCheck", Tally | None]:
        """`tally` is that of the first pairs. More are drawn while they may change the verdict.

        It also returns this check with the jumps that it found, and all its pairs.
        """
        check, lost = self, np.any(~np.isfinite(u + stderr), axis=0)
        if lost.all():
            return Verdict(np.nan * u, np.full_like(u, np.inf), [OVERFLOW], too_long=1), self, None
        curve = Curve(self.grid.t, u, stderr, self.n_samples, tally.phi_tails)
        if tally.pair.snapshots is None or not tally.without(lost).stable:
            return fixed_step.unmeasured(curve, _obstacle(tally) or Obstacle(UNSTABLE)), self, tally
        mesh, unseen, obstacle = timing.examine(
            self.problem, tally.pair.snapshots, curve, self.schedule.steps, run.tick
        )
        assert tally.states is not None
        rate = barrier.rate(self.problem, self.grid.t[-1], tally.states)
        if (excess := rate * self.schedule.longest_step / barrier.MOST_GROWTH) > 1:
            obstacle = obstacle or Obstacle(barrier.UNRESOLVED, excess)
        if mesh.jumps != list(self.schedule.jumps):
            check = replace(self, mesh=mesh)
            tally = check._sample(run, 0, tally.paths)
        tally = tally.without(lost)
        while True:
            curve = replace(curve, tails=tally.phi_tails)
            measured = _measurement(tally, unseen, obstacle, curve, lost)
            more = min(2 * tally.paths, MOST_PAIRS * self.n_samples - tally.paths)
            if more <= 0 or _is_settled(measured, curve):
                return fixed_step.judge(curve, measured), check, tally
            tally += check._sample(run, tally.paths, max(more, LEAST_PAIRS)).without(lost)

    def factor(
        self, run: Run, tally: Tally | None, least: float, rounded: Callable[[float], int]
    ) -> float:
        """By which to divide the step, after cheap trials; infinite if those overflow too."""
        steps = self.schedule.steps
        states = max(TRIAL_NUMBERS / self.problem.sde.d, steps * self.n_samples / 2)
        most_steps = min(TRIAL_STEPS, states / TRIAL_PAIRS)
        factor, trial = rounded(max(least, self._excess(tally))), None
        while factor * steps <= most_steps:
            finer = replace(self, schedule=self.schedule.refined(factor))
            if (shorter := self._excess(trial := finer._sample(run, 0, TRIAL_PAIRS))) <= 1:
                break
            factor = rounded(max(shorter, 1.5) * factor)
        return math.inf if trial and np.isfinite(trial.breakdown.lost_at).all() else factor

    def advice(self, factor: float) -> str:
        if math.isinf(factor):
            return "Trial paths at finer steps overflow too: call estimate, which goes finer."
        substeps = self.schedule.substeps
        same = " with the same substeps," if substeps > 1 else ""
        better = ' (method="exponential-trapezoid" needs fewer)' if self.scheme.order == 1 else ""
        alternatives = f"{same} or substeps={int(factor) * substeps}{better}"
        return fixed_step.advice(self.grid.dt / factor, alternatives)

    def _excess(self, tally: Tally | None) -> float:
        """How many times shorter the step of these pairs should be."""
        if tally is None or not tally.stable or tally.hides_bias.all():
            return BLIND_FACTOR
        u, stderr = tally.phi.mean, np.sqrt(tally.phi.variance / self.n_samples)
        size = np.sqrt(u**2 + tally.phi.variance).max(axis=0)
        if (np.abs(tally.term.mean) > size).any():  # so gross a bias follows no power of the step
            return BLIND_FACTOR
        gain = _gain(tally)
        bias = Bias(gain * tally.term.mean, gain * tally.term.stderr)
        curve = Curve(self.grid.t[1:], u, stderr, self.n_samples, tally.phi_tails)
        excess = bias.excess(curve.noise)
        # The bias falls like this power of the step. Stiff modes lower the trapezoid's from 2.
        power = 1 if self.scheme.order == 1 else 1.5
        if (gain > 1).any():
            power = 1 / 2
        rough = fixed_step.too_rough(tally.pair.roughness, self.n_samples)
        return max(excess ** (1 / power), BLIND_FACTOR if rough else 0)

    def _sample(self, run: Run, first: int, pairs: int) -> Tally:
        job, blocks = self.job(first, pairs)
        run.bar.total += pairs * self.schedule.steps * PAIR_CALLS
        return run.total(job, blocks)


@dataclass(frozen=True)
class _Pairs:
    pair: Pair
    blocks: Blocks
    seed: int
    first: int

    def __call__(self, block: int, tick: Tick) -> Tally:
        rng, n = generator(self.seed, Stream.CHECK, self.first, block), self.blocks.size(block)
        try:
            return self.pair.sample(rng, n, tick)
        except CancelledError:
            raise
        except Exception as error:  # if the paths themselves meet it, they raise it
            tally = Tally.empty(n, n, self.pair.schedule, self.pair.problem.m)
            tally.breakdown.raised = repr(error)
            return tally


def _measurement(
    tally: Tally, unseen: Array, obstacle: Obstacle | None, curve: Curve, lost: Flags
) -> Measurement:
    """`lost` marks the observables that are NaN or infinite."""
    # A rare event may differ in none of the pairs so far. But if it is constant on all of the
    # user's own paths, more pairs would show nothing either.
    size = np.where(curve.stderr[1:].any(axis=0), tally.phi_tails.event_size(curve.u), 0)
    noise = with_unseen(tally.term.stderr, size, tally.paths)
    gain = np.where(lost, np.nan, _gain(tally))
    mean, stderr = (np.insert(gain * a, 0, 0, axis=0) for a in (tally.term.mean, noise))
    obstacle = obstacle or _obstacle(tally)
    return Measurement(Bias(0 - mean, stderr), unseen, tally.pair.roughness, obstacle)


def _obstacle(tally: Tally) -> Obstacle | None:
    if tally.breakdown.raised:
        return Obstacle.off_the_grid(tally.breakdown.raised)
    if not tally.stable:
        return Obstacle(UNSTABLE)
    return Obstacle(HIDDEN) if tally.hides_bias.all() else None


def _is_settled(measured: Measurement, curve: Curve) -> bool:
    """Whether more pairs would leave the verdict as it is."""
    bias, noise = measured.bias, curve.noise
    if measured.obstacle or fixed_step.too_rough(measured.roughness, curve.n_samples):
        return True
    return bias.is_large(noise) or not bias.may_be_large(noise, stderrs=2)


def _gain(tally: Tally) -> Array:
    """For each observable, its bias over the pairs' mean difference.

    That is about 1, since the reference is far more accurate. But an event that watches the path
    continuously has order one half in both schemes, and halving the step removes only 29 % of that.
    """
    difference, tails = tally.term, tally.phi_tails
    final = order.Difference(
        difference.mean[-1], difference.variance[-1], tails.range[-1], tally.paths
    )
    crossing = tails.tied[-1] & tally.pair.misses_crossings & order.one_way([final])
    return np.where(crossing, 1 / (1 - order.ORDER_HALF), 1.0)
