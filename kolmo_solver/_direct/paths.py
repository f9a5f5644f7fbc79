"""Paths of the equation at a fixed step, and their average at each time of the answer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._accuracy.fixed_step import FinalSample
from .._checks import Array
from .._equation.problem import Problem
from .._sampling.blocks import Blocks, Stream, generator, normals
from .._sampling.moments import Moments
from .._sampling.runner import Tick
from .._stepping.schedule import Schedule
from .._stepping.steps import Scheme, Steps, Walker

# A control variate is credited with dividing the noise by this at most. For a linear drift it
# would leave none, and then no step would ever be fine enough.
MOST_GAIN = 5


@dataclass(frozen=True)
class Control:
    """A Gaussian with independent modes that is near X, and whose E[phi] is known at each time."""

    mean: Array
    width: Array
    rates: Array  # at which its modes grow
    expected: Array


class _Follower:
    """The control on the noise of X. It is scaled to its width, so its law is right at any step."""

    def __init__(self, control: Control, noise: Iterator[Array], h: float, n: int) -> None:
        self.control, self.noise, self.h, self.time = control, noise, h, 1
        self.y, self.variance = np.zeros((control.mean.shape[1], n)), 0 * control.mean[0]

    def __iter__(self) -> Iterator[Array]:
        for unit in self.noise:
            decay = np.exp(self.control.rates[self.time] * self.h)
            self.y *= decay[:, None]
            self.y += unit
            self.variance = decay**2 * self.variance + 1
            yield unit

    def surprise(self, problem: Problem, time: int) -> Array:
        """phi at this time, less its mean."""
        control, self.time = self.control, time + 1
        scale = control.width[time] / np.sqrt(self.variance)
        z = control.mean[time, :, None] + scale[:, None] * self.y
        return problem.observe(problem.sde._linear.to_user(z)) - control.expected[time, :, None]


@dataclass
class Sample:
    plain: Moments  # of phi; NaN after an overflow
    controlled: Moments  # of phi less the control's surprise; without one, the same
    final: FinalSample
    states: list[Array]

    def __iadd__(self, other: "Sample") -> "Sample":
        return Sample(**{name: ours + getattr(other, name) for name, ours in vars(self).items()})

    @property
    def stderr(self) -> Array:
        return np.maximum(self.controlled.stderr, self.plain.stderr / MOST_GAIN)


@dataclass(frozen=True, kw_only=True)
class Paths:
    problem: Problem
    schedule: Schedule
    scheme: Scheme
    steps: Steps
    blocks: Blocks
    seed: int
    keep: list[int]  # the times whose states are returned
    control: Control | None

    def __call__(self, block: int, tick: Tick) -> Sample:
        problem, schedule, keep = self.problem, self.schedule, np.array(self.keep)
        n, rng = self.blocks.size(block), generator(self.seed, Stream.DIRECT, block)
        d, walker = problem.sde.d, Walker(problem, self.scheme, problem.starts(rng, n))
        noise = normals(rng, schedule.steps + len(schedule.jumps), d, n)
        follower = self.control and _Follower(self.control, noise, schedule.longest_step, n)
        noise = iter(follower or noise)
        plain = Moments.empty(n, schedule.stretches + 1, problem.m)
        controlled = Moments.empty(n, schedule.stretches + 1, problem.m) if follower else plain
        values, states = np.empty((problem.m, n)), np.full((len(keep), n, d), np.nan)
        for j in range(schedule.stretches + 1):
            if j and not walker.walk(self.steps, schedule.spans(j - 1), noise, tick):
                break
            values[:] = problem.observe(x := walker.state())
            plain.fill_time(j, values)
            if follower:
                controlled.fill_time(j, values - follower.surprise(problem, j) if j else values)
            if self.keep:
                states[keep == j] = x.T
        return Sample(plain, controlled, FinalSample.of(values, x), [states])
