"""What the diagnostics are given: the `Statistics` of the running paths, in a `RawSolution`.

Some of these take further calls of phi. They are made at a few steps, the checkpoints, and
interpolated in between.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ..._accuracy.bias import Z95
from ..._accuracy.fixed_step import BLIND_FACTOR, Curve, FinalSample, Obstacle
from ..._checks import Array
from ..._jit import compiled
from ..._sampling.moments import Moments
from ..._stepping.schedule import Grid
from ..average import Chunk, Iterates, Method, State, WeightedMean
from ..gaussian import at
from ..plan import Plan
from ..volterra import WHOLE

CHECKPOINTS = 8  # enough to follow a smooth curve, and few beside the calls at every step

RICHARDSON = 4 / 3  # an error of second order, over its change when the step is halved
LEAST_DECAY = 1e-3  # of a mode in one step: slower ones have no lag, but 0 / 0 in its formula

OVERFLOW = Obstacle("the same run at another step overflows", BLIND_FACTOR)

CHANGE, AVERAGED = 0, 1  # the rows of Statistics.change; only groups have the second


def checkpoints_of(grid: Grid) -> list[int]:
    """Evenly spaced, and ending at the final time."""
    return sorted({math.ceil(grid.steps * k / CHECKPOINTS) for k in range(1, CHECKPOINTS + 1)})


def interpolated(grid: Grid, table: Array) -> Array:
    """From a row for each checkpoint to one for each step, starting from 0."""
    steps = np.arange(grid.steps + 1)
    known = [0, *checkpoints_of(grid)]
    return np.transpose([np.interp(steps, known, [0, *column]) for column in table.T])


@dataclass(frozen=True)
class Displacement:
    """The part of the step's bias that the series at 2 dt cannot show.

    The sums at dt and 2 dt share two errors. The Gaussian's own mean and width are computed on the
    grid; and the left-point rule drops the remainder R in a mode that relaxes within a step. Each
    puts the path Z a little beside its right place,

        Z + offset + widening Y + lag R,

    so at the checkpoints phi is evaluated there too. The mean change of phi is this part of the
    bias. Tables have a row for each checkpoint, and a column for each mode.
    """

    checkpoints: list[int]
    offset: Array  # the error of the Gaussian's mean
    widening: Array  # and that of its width
    lag: Array  # see _lag
    obstacle: Obstacle | None  # what kept the Gaussian from being built on another grid

    @classmethod
    def of(cls, method: Method) -> "Displacement":
        """Offset and widening come from building the Gaussian again at half the step."""
        grid, checkpoints = method.grid, checkpoints_of(method.grid)
        slopes = np.array([at(method.process.slope, step) for step in checkpoints])
        lag = _lag(-method.problem.sde._modes.eigenvalues - slopes, grid.dt)
        offset, widening = np.zeros((2, *lag.shape))
        try:
            ours, finer = method.gaussian_on(grid), method.gaussian_on(Grid(grid.T, 2 * grid.steps))
        except Exception as error:  # whatever the drift raises between the grid's times
            return cls(checkpoints, offset, widening, lag, obstacle_of(error))
        offset = RICHARDSON * (finer.mean[::2] - ours.mean)[checkpoints]
        if ours.width is not None and finer.width is not None:
            widening = RICHARDSON * (finer.width[::2][checkpoints] / ours.width[checkpoints] - 1)
        return cls(checkpoints, offset, widening, lag, None)

    def move(self, row: int, state: State) -> Array:
        """Where the paths belong, at the checkpoint of this row."""
        lag = self.lag[row]
        offset = self.offset[row] - lag * state.shift
        widening = self.widening[row] - lag * state.slope
        moved = state.z.copy()
        _move(moved, state.y, state.drift, offset, widening, lag)
        return moved


def _lag(rates: Array, dt: float) -> Array:
    """How much further a constant R = 1 moves each mode than the sums at dt and 2 dt show.

    It moves a mode by dt / z. The left-point rule gives dt / (e^z - 1), and its change from 2 dt
    to dt shows dt / (e^z + 1) of what is missing.
    """
    z = np.maximum(rates * dt, LEAST_DECAY)
    return np.asarray(dt * (1 / z - 1 / np.expm1(z) - 1 / (np.exp(z) + 1)))


@compiled
def _move(z: Array, y: Array, drift: Array, offset: Array, widening: Array, lag: Array) -> None:
    for a in range(len(z)):
        for p in range(z.shape[1]):
            z[a, p] += offset[a] + widening[a] * y[a, p] + lag[a] * drift[a, p]


def obstacle_of(error: Exception) -> Obstacle:
    """From what a check raised at times where the method itself never calls the drift.

    A check that cannot be carried out costs the answer its error bar, but not the answer.
    """
    if isinstance(error, MemoryError):
        reason = "the same run at half the step does not fit in memory"
        return Obstacle(reason, remedy="Use fewer workers, or call estimate.")
    return OVERFLOW if isinstance(error, FloatingPointError) else Obstacle.off_the_grid(repr(error))


@dataclass(kw_only=True)
class Statistics:
    """What is collected from a block of paths, while those run."""

    change: Moments  # of u from the series at dt to that at 2 dt: (steps + 1, rows, m)
    displaced: Moments  # phi(Z) less phi where Z belongs: (checkpoints, m)
    power: Moments  # each mode's mean R^2 over time
    final: FinalSample
    gradient_change: Moments  # from dt to 2 dt; empty without a gradient

    @classmethod
    def empty(cls, method: Method, n: int) -> "Statistics":
        problem, grid = method.problem, method.grid
        return cls(
            change=Moments.empty(n, grid.steps + 1, 1, problem.m),
            displaced=Moments(n, *np.zeros((2, len(checkpoints_of(grid)), problem.m))),
            power=Moments.single(np.zeros(problem.sde.d)),
            final=FinalSample.of(np.zeros((problem.m, 1)), problem.start),  # until it is finished
            gradient_change=Moments.empty(n, 0),
        )

    def add(self, method: Method, displacement: Displacement, chunk: Chunk) -> None:
        # The weights' change has mean zero, so centring phi takes only noise from the product.
        if method.baseline is None:
            centred = chunk.values - chunk.values.mean(axis=2, keepdims=True)
        else:
            centred = chunk.values - method.baseline[chunk.steps, :, None]
        self.change.fill(chunk.first, centred, (chunk.coarse - chunk.weights[:, WHOLE])[:, None])
        self.power.mean += chunk.power / method.grid.steps
        if chunk.last in displacement.checkpoints:
            row = displacement.checkpoints.index(chunk.last)
            moved = method.problem.sde._modes.to_user(displacement.move(row, chunk.state))
            self.displaced.fill_time(row, chunk.values[-1] - method.problem.observe(moved))

    def finished(self, method: Method, end: Chunk) -> "Statistics":
        """After the block's last chunk. A group becomes one sample, and gains the row AVERAGED."""
        self.final = FinalSample.of(end.values[-1], method.problem.sde._modes.to_user(end.state.z))
        if not method.grouped:
            return self
        change = self.change.mean[:, CHANGE]
        total = np.cumsum(np.insert(change, 0, 0, axis=0), axis=0)
        step = np.arange(len(change))
        first, stop = step // 2, step + 1  # each time t gets the mean from t / 2 to t
        averaged = (total[stop] - total[first]) / (stop - first)[:, None]
        return replace(self, change=Moments.single(np.stack([change, averaged], axis=1)))

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            **{name: ours + getattr(other, name) for name, ours in vars(self).items()}
        )


@dataclass(frozen=True, kw_only=True)
class RawSolution:
    """The numbers of a `solve`, before they are judged."""

    plan: Plan
    method: Method
    answer: WeightedMean  # the one that the user gets
    whole: WeightedMean  # of the whole series; with a tol, `answer` is a partial sum
    iterates: Iterates | None
    gradient_stderr: Array | None
    statistics: Statistics
    obstacle: Obstacle | None  # to measuring the step's bias, if one was met before the paths ran

    @cached_property
    def curve(self) -> Curve:
        """Of the whole series. Restarts have few samples, so its noise has Student's factor."""
        whole, tails = self.whole, self.statistics.final.tails
        student = stdtrit(self.statistics.change.count - 1, 0.975) / Z95
        return Curve(self.plan.grid.t, whole.u, whole.stderr, self.plan.n_samples, tails, student)
