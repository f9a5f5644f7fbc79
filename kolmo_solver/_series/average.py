"""The paper's estimate on one block of paths: u^n(t) = E[phi(Z_t) (I^0 + ... + I^n)].

`Method` is the interface of every variant, and `Reweighting` is the paper's own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._checks import Array
from .._equation.grid import Grid
from .._equation.problem import Problem
from .._sampling.blocks import Blocks
from .._sampling.moments import Moments
from .._sampling.remote import Lazy
from .._sampling.runner import Tick
from .._sampling.streams import Stream, generator, normals
from .bank import NoiseBank
from .gaussian import Fluctuation, Gaussian
from .kernel import Kernel
from .paths import Chunk, sample
from .plan import Plan
from .weights import Volterra, rows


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

    def effective_size(self, row: int, steps: slice = slice(None)) -> Array:
        """(sum W)^2 / sum W^2 at each time."""
        n = self.weight.count
        mean = self.weight.mean[steps, row, 0]
        return np.asarray(n * mean**2 / (mean**2 + self.weight.scatter[steps, row, 0] / n))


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
    build: Callable[[Grid], Gaussian]  # its Gaussian from x0, on any grid
    terms: int = 0  # the last iterate that is wanted; 0 for the whole series alone
    baseline: Array | None = None  # E[phi(Z)] at each step, if it is known without the paths
    grouped: ClassVar[bool] = False  # whether a block's paths interact, and make one sample

    @abstractmethod
    def chunks(self, block: int, stops: Collection[int], tick: Tick) -> Iterator[Chunk]:
        """The paths of this block, with their weights."""

    def gaussian_on(self, grid: Grid) -> Gaussian:
        return self.build(grid)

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
    def of(cls, plan: Plan, build: Callable[[Grid], Gaussian]) -> Self:
        gaussian = build(plan.grid)
        return cls(
            name=f"shift={plan.shift!r}",
            **plan.paths,
            process=gaussian.fluctuation,
            kernel=Lazy(Kernel.of, gaussian.fluctuation, plan.grid.dt, plan.grid.steps),
            build=build,
            gaussian=gaussian,
            bank=plan.bank,
            forget=not plan.gradient,
        )

    def gaussian_on(self, grid: Grid) -> Gaussian:
        return self.gaussian if grid == self.grid else self.build(grid)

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
