"""The base term, E[phi] on one level, by randomised quasi-Monte Carlo.

A path is driven by one normal for each step and mode. Most of its variance lies in a few
combinations of these, the principal components of the Gaussian path. Those take their values from
Sobol points, and all other directions stay random.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._checks import Array, Indices
from .._direct.batch import Batch, NewBatch, Noise, Tally
from .._equation.problem import Problem
from .._sampling.blocks import Stream, draw, generator, normals
from .._sampling.runner import Tick
from .._stepping.schedule import Schedule
from .._stepping.steps import POSTPROCESSED, Step, Steps

DIMENSIONS = 128  # at most; further directions carry too little of the variance
BITS = 30
MOST_SOBOL_STEPS = 640  # beyond that, a path's normals would take too much memory
MOST_NORMALS = 4_000_000  # normals of a block, held at once
COORDINATE_COST = 8  # of one Sobol coordinate, in steps of one mode


@dataclass(frozen=True)
class Base:
    """Its samples are the means of phi over sets of paths; without `sobol`, single paths."""

    problem: Problem
    steps: Steps
    schedule: Schedule
    sobol: "Sobol | None"
    batch: NewBatch = Batch

    @property
    def set_size(self) -> int:
        return self.sobol.points.shape[1] if self.sobol else 1

    def sample(self, rng: np.random.Generator, n: int, tick: Tick) -> Tally:
        problem, schedule = self.problem, self.schedule
        x = problem.starts(rng, n)
        if self.sobol is None:
            noise = normals(rng, schedule.steps, problem.sde.d, n)
        else:
            noise = iter(self.sobol.normals(rng, problem.sde.d, n))
        batch = self.batch(problem, Noise(noise, schedule.steps, n))
        walker = batch.walker(POSTPROCESSED, x)
        tally = Tally.empty(batch.samples, batch.samples // self.set_size, schedule, problem.m)
        for stretch in range(schedule.stretches):
            if not walker.walk(self.steps, schedule.spans(stretch), batch.normals, tick):
                return tally.broken(walker.t, walker.x)
            phi = batch.observe(walker, schedule.end(stretch))
            tally.record(stretch, phi.reshape(problem.m, -1, self.set_size).mean(axis=2), phi)
        # The steps that were saved by stopping still count as progress.
        tick(n * max(schedule.steps - walker.steps, 0))
        batch.conclude(tally, walker)
        return tally.finish(schedule, walker.state())


@dataclass(frozen=True)
class Sobol:
    """Each set of paths gets the same points under its own random digital shift.

    So every path has exactly the right law, and the sets are independent.
    """

    modes: Indices
    directions: list[Array]  # for each of those modes: orthonormal columns, a row for each step
    points: Indices  # (dimensions, size), in BITS binary digits

    @classmethod
    def of(cls, schedule: Schedule, steps: Steps, size: int, seed: int, tick: Tick) -> "Sobol":
        from scipy.stats import qmc  # slow to import, and only needed here

        modes, values, vectors = _principal_components(schedule, steps, tick)
        affordable = max(4, steps.sde.d * schedule.steps // COORDINATE_COST)
        dimensions = min(DIMENSIONS, affordable, values.size)
        relative = (values / (values.max() or 1)).round(9)  # so that ties fall alike in any unit
        chosen = np.argsort(-relative, axis=None, kind="stable")[:dimensions]
        sobol = qmc.Sobol(dimensions, bits=BITS, rng=generator(seed, Stream.BASE_POINTS))
        points = (sobol.random(size).T * 2**BITS).astype(np.int64)
        used, counts = np.unique(chosen // schedule.steps, return_counts=True)
        directions = [vectors[i][:k].T.copy() for i, k in zip(used, counts, strict=True)]
        return cls(modes[used], directions, points[np.argsort(chosen)])

    def normals(self, rng: np.random.Generator, d: int, n: int) -> Array:
        """Of shape (steps, d, n)."""
        dimensions, size = self.points.shape
        out = np.empty((len(self.directions[0]), d, n))
        draw(rng, out.reshape(-1))
        shifts = rng.integers(2**BITS, size=(dimensions, n // size, 1))
        first = 0
        for mode, V in zip(self.modes, self.directions, strict=True):
            rows = slice(first, first + V.shape[1])
            digits = (self.points[rows, None] ^ shifts[rows]).reshape(-1, n)
            out[:, mode] += V @ (ndtri((digits + 0.5) / 2**BITS) - V.T @ out[:, mode])
            first = rows.stop
        return out


def _principal_components(
    schedule: Schedule, steps: Steps, tick: Tick
) -> tuple[Indices, Array, list[Array]]:
    """The widest modes; and for each, the singular values and vectors of its map from normals."""
    count, factors = schedule.steps, []
    for stretch in range(schedule.stretches):
        for span in schedule.spans(stretch):
            tick(0)
            factors.append(_diagonal(steps(span.h, POSTPROCESSED)))
    decay, spread = np.transpose(factors, (1, 2, 0))
    # The times that were asked for count as much as all the others together.
    wanted = schedule.stops[1:] * schedule.substeps - 1
    weight = np.full(count, count**-0.5)
    weight[wanted] = np.hypot(weight[wanted], len(wanted) ** -0.5)
    width = (spread**2 / np.maximum(1 - decay**2, 1 / count)).sum(axis=1)
    modes = np.argsort(-width, kind="stable")[: min(DIMENSIONS, MOST_NORMALS // count**2)]
    # Equal modes, as when A is a number, are decomposed once.
    kinds, kind = np.unique(np.stack([decay, spread], axis=1)[modes], axis=0, return_inverse=True)
    kind = kind.ravel()  # NumPy 2.0.0 gives it further axes
    response = np.zeros((len(kinds), count, count))
    for j in range(count):
        response[:, j] = kinds[:, 0, j, None] * response[:, j - 1]
        response[:, j, j] = kinds[:, 1, j]
    found = [_decompose(weight[:, None] * matrix, tick) for matrix in response]
    return modes, np.array([found[k][0] for k in kind]), [found[k][1] for k in kind]


def _decompose(matrix: Array, tick: Tick) -> tuple[Array, Array]:
    """Singular values, largest first, and their right vectors as rows.

    This way takes a third of an SVD's time, and loses only the smallest values, which are not used.
    """
    tick(0)
    squares, columns = np.linalg.eigh(matrix.T @ matrix)
    signs = np.where(columns.sum(axis=0) < 0, -1, 1)  # as LAPACKs differ
    return np.sqrt(squares.clip(min=0))[::-1], (signs * columns).T[::-1]


def _diagonal(step: Step) -> tuple[Array, Array]:
    """How each normal moves its own mode. For matrices this is rough, which costs only variance."""
    spread, mixing = step.root
    decay = step.E if step.E.ndim == 1 else np.diag(step.E)
    if mixing is not None:
        spread = np.linalg.norm(spread[:, None] * mixing, axis=0)
    return np.clip(decay, 0, 1), spread
