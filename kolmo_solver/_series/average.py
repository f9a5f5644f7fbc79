"""The paper's estimate: u^n(t) = E[phi(Z_t) (I^0 + ... + I^n)].

`sample` is the one loop that every variant of `solve` runs: it draws a block of Gaussian paths
Z = mean + Y, and hands over phi(Z) and the weights, a few steps at a time. `Method` is the
interface of a variant, and `Reweighting` is the paper's own. `WeightedMean` and `Iterates` read the
answer from the sum of all blocks.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.blocks import Blocks, Stream, generator, normals
from .._sampling.moments import Moments
from .._sampling.remote import Lazy
from .._sampling.runner import Tick
from .._stepping.schedule import Grid
from .bank import NoiseBank
from .gaussian import Fluctuation, Gaussian, at
from .kernel import Kernel
from .plan import Plan
from .volterra import CHUNK, TERMS, Volterra, rows


@dataclass(frozen=True, kw_only=True)
class Chunk:
    """The paths over a few steps. To be read, never changed, and before the next one is drawn."""

    first: int
    values: Array  # phi(Z), of shape (steps, m, n); NaN from an overflow on
    weights: Array  # (steps, rows, n): the whole series, then its partial sums if any
    coarse: Array  # (steps, n): the whole series on a grid of 2 dt
    power: Array  # each mode's mean R^2, summed over these steps
    z: Array  # the states at the last of these steps, in modes
    volterra: Volterra

    @property
    def last(self) -> int:
        return self.first + len(self.values) - 1

    @property
    def steps(self) -> slice:
        return slice(self.first, self.last + 1)


def sample(
    *,
    problem: Problem,
    process: Fluctuation,
    volterra: Volterra,
    times: Array,
    centres: Iterable[tuple[Array, Array]],
    noise: Iterator[Array],
    stops: Collection[int],
    tick: Tick,
) -> Iterator[Chunk]:
    """The paths at all the `times`. A chunk ends at each step in `stops`, to show its state.

    `centres` gives the Gaussian's (mean, shift) at each time, as one column that the paths share
    or one column a path.
    """
    d = problem.sde.d
    y, z = np.zeros((2, d, volterra.n))
    values = np.empty((CHUNK, problem.m, volterra.n))
    first = 0
    finite = True
    for j, (mean, shift) in enumerate(centres):
        if j == 0:
            z[:] = mean
        else:
            process.advance(j - 1, y, next(noise), mean, z)
            tick()
        x = problem.sde._modes.to_user(z)
        values[j - first] = problem.observe(x) if finite else np.nan
        ends_chunk = j in stops or j == len(times) - 1 or j - first == CHUNK - 1
        if ends_chunk:
            x = x.copy()  # the drift may overwrite its argument, and z is still to be read
        drift = problem.drift_at(float(times[j]), x)
        drift, common = (
            (drift, shift[:, 0]) if shift.shape[1] == 1 else (drift - shift, np.zeros(d))
        )
        finite &= volterra.record(j, y, drift, common, at(process.slope, j))
        if ends_chunk:
            weights, coarse = volterra.solve(first, j + 1)
            yield Chunk(
                first=first,
                values=values[: j + 1 - first],
                weights=weights,
                coarse=coarse,
                power=volterra.take_power(),
                z=z,
                volterra=volterra,
            )
            first = j + 1


@dataclass
class Average:
    """Moments over the paths, of shape (steps + 1, rows of weights, observables or 1)."""

    estimate: Moments  # of phi W
    weight: Moments  # of W
    mass: Moments  # of what is reported as the mean weight: W, before any normalising

    @classmethod
    def empty(cls, n: int, steps: int, rows: int, m: int) -> "Average":
        weight = Moments.empty(n, steps + 1, rows, 1)
        return cls(Moments.empty(n, steps + 1, rows, m), weight, weight)

    def __add__(self, other: "Average") -> "Average":
        return Average(
            self.estimate + other.estimate, self.weight + other.weight, self.mass + other.mass
        )

    def effective_size(self, row: int) -> Array:
        """(sum W)^2 / sum W^2 at each time."""
        n = self.weight.count
        mean = self.weight.mean[:, row, 0]
        return np.asarray(n * mean**2 / (mean**2 + self.weight.scatter[:, row, 0] / n))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A variant of the series. The rest of `solve` knows no more of it than this."""

    name: str  # as the summary shows it
    problem: Problem
    grid: Grid
    blocks: Blocks
    seed: int
    process: Fluctuation
    kernel: Lazy[Kernel]
    terms: int = 0  # the last iterate that is wanted; 0 for the whole series alone
    baseline: Array | None = None  # E[phi(Z)] at each step, if it is known without the paths
    grouped: ClassVar[bool] = False  # whether a block's paths interact, and make one sample

    @abstractmethod
    def chunks(self, block: int, stops: Collection[int], tick: Tick) -> Iterator[Chunk]:
        """The paths of this block, with their weights."""

    def empty(self, n: int) -> Average:
        return Average.empty(n, self.grid.steps, rows(self.terms), self.problem.m)

    def add(self, average: Average, chunk: Chunk) -> None:
        """(2.3): the mean of phi(Z) W, for each row W of the weights."""
        steps, _, n = chunk.weights.shape
        average.estimate.fill(chunk.first, *self.factors(chunk))
        average.weight.fill(chunk.first, np.ones((steps, 1, n)), chunk.weights)

    def factors(self, chunk: Chunk) -> tuple[Array, Array]:
        """The two whose product is averaged."""
        return chunk.values, chunk.weights

    def samples(self, average: Average) -> Average:
        """A finished block's average, as moments of independent samples."""
        return average

    def result(self, average: Average) -> tuple[Array, Array]:
        """u and its standard error, for each row of the weights."""
        return average.estimate.mean, average.estimate.stderr


@dataclass(frozen=True, kw_only=True)
class Reweighting(Method):
    """The paper's method: paths of one Gaussian, and the average of phi times their weights."""

    gaussian: Gaussian
    bank: NoiseBank | None
    forget: bool  # whether a mode's history is dropped once the kernel has forgotten it

    @classmethod
    def of(cls, plan: Plan, gaussian: Gaussian) -> Self:
        return cls(
            name=f"shift={plan.shift!r}",
            **plan.paths,
            process=gaussian.fluctuation,
            kernel=Lazy(Kernel.of, gaussian.fluctuation, plan.grid.dt, plan.grid.steps),
            gaussian=gaussian,
            bank=plan.bank,
            forget=not plan.gradient,
        )

    def chunks(self, block: int, stops: Collection[int], tick: Tick) -> Iterator[Chunk]:
        n = self.blocks.size(block)
        d = self.problem.sde.d
        if self.bank is None:
            noise = normals(generator(self.seed, Stream.PATHS, block), self.grid.steps, d, n)
        else:
            noise = iter(self.bank._normals[block])
        mean, shift = self.gaussian.mean[..., None], self.gaussian.shift[..., None]
        return sample(
            problem=self.problem,
            process=self.process,
            volterra=Volterra(self.kernel(), d, n, self.grid.steps, self.terms, self.forget),
            times=self.grid.t,
            centres=zip(mean, shift, strict=True),
            noise=noise,
            stops=stops,
            tick=tick,
        )


@dataclass(frozen=True)
class WeightedMean:
    """For one row of the weights: the whole series, or a partial sum. A row for each time."""

    u: Array
    stderr: Array
    ess: Array  # the effective sample size
    mean_weight: Array

    @classmethod
    def of(cls, method: Method, average: Average, row: int) -> "WeightedMean":
        u, stderr = method.result(average)
        mean_weight = average.mass.mean[:, row, 0].copy()
        return cls(u[:, row], stderr[:, row], average.effective_size(row), mean_weight)


@dataclass(frozen=True)
class Iterates:
    """The paper's stopping rule: keep u^0, ..., u^n up to the first n >= 1 with err(n) < tol."""

    u: Array  # (n + 1, times, observables)
    errors: Array  # err(n), the largest |u^n - u^{n-1}| after time 0

    @classmethod
    def until(cls, tol: float, means: Array) -> "Iterates":
        """`means` has shape (times, rows of weights, observables). If tol is not met, keep all."""
        u = means[:, TERMS:].swapaxes(0, 1)
        usable = np.isfinite(u[0])  # after an overflow, judge by the times before it
        terms = np.where(usable, np.diff(u, axis=0, prepend=0), 0)
        errors = np.abs(terms[:, 1:]).max(axis=(1, 2))
        last = next((n for n in range(1, len(u)) if errors[n] < tol), len(u) - 1)
        return cls(u[: last + 1].copy(), errors[: last + 1])

    @property
    def row(self) -> int:
        """The row of the weights that gives the last iterate."""
        return TERMS + len(self.u) - 1
