"""What a block of weighted paths sends back, and the block of the paper's method."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Grid
from .._equation.problem import Problem
from .._sampling.moments import Moments
from .._sampling.runner import Tick
from .._sampling.streams import Blocks, NoiseBank, Stream, generator, normals
from .gaussian import Gaussian
from .kernel import Kernel
from .weights import Paths, Series, rows


@dataclass
class Sums:
    """Moments have shape (steps + 1, rows of weights, observables)."""

    estimate: Moments
    weight: Moments  # of the paths' weights: gives the effective sample size
    mass: Moments  # of a quantity whose mean must be 1
    power: Moments  # each mode's mean R^2
    hits: Array  # for each observable, the paths on which it is not zero at the final time
    states: list[Array]
    weights: list[Array]  # (rows, n) each, at the time of the states

    @staticmethod
    def total(blocks: Iterable["Sums"]) -> "Sums":
        """Add in order, so that the result does not depend on who computed what."""
        parts = iter(blocks)
        total = next(parts)
        for part in parts:
            total.estimate += part.estimate
            total.weight += part.weight
            total.mass += part.mass
            total.power += part.power
            total.hits += part.hits
            total.states += part.states
            total.weights += part.weights
        return total


@dataclass(frozen=True)
class Reweighting:
    """Averages phi W over a block or, given a baseline b, (phi - b) (W - 1)."""

    problem: Problem
    grid: Grid
    gaussian: Gaussian
    kernel: Kernel
    blocks: Blocks
    seed: int
    bank: NoiseBank | None
    terms: int
    baseline: Array | None
    keep: int | None

    def __call__(self, block: int, tick: Tick) -> Sums:
        n, d, steps = self.blocks.size(block), self.problem.sde.d, self.grid.steps
        if self.bank is None:
            noise = normals(generator(self.seed, Stream.PATHS, block), steps, d, n)
        else:
            noise = iter(self.bank._normals[block])
        series = Series(self.kernel, d, n, steps, self.terms)
        centres = zip(self.gaussian.mean[..., None], self.gaussian.shift[..., None], strict=True)
        process = self.gaussian.fluctuation
        paths = Paths(self.problem, process, series, self.grid.t, centres, noise, self.keep, tick)
        estimate = Moments.empty(n, steps + 1, rows(self.terms), self.problem.m)
        weight = Moments.empty(n, steps + 1, rows(self.terms), 1)
        kept = []
        for first, values, weights in paths:
            weight.fill(first, np.ones((len(values), 1, n)), weights)
            if self.baseline is None:
                estimate.fill(first, values, weights)
            else:
                baseline = self.baseline[first : first + len(values), :, None]
                estimate.fill(first, values - baseline, weights - 1)
            if self.keep is not None and first <= self.keep < first + len(values):
                kept.append(weights[self.keep - first].copy())
        power = Moments.single(series.power / steps)
        hits = np.count_nonzero(values[-1], axis=1)
        return Sums(estimate, weight, weight, power, hits, paths.states, kept)
