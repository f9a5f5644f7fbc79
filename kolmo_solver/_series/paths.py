"""A block of Gaussian paths Z = mean + Y, with phi(Z) and the weights at each step.

This is the one loop that every variant of `solve` runs. It hands over a few steps at a time.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Tick
from .gaussian import Fluctuation, at
from .weights import CHUNK, Volterra


@dataclass(frozen=True)
class State:
    """The paths at one step, in modes. What the Gaussian lacks is R = drift - shift - slope Y."""

    z: Array  # (d, n), as are y and drift
    y: Array
    drift: Array
    shift: Array  # (d,), as is slope
    slope: Array


@dataclass(frozen=True, kw_only=True)
class Chunk:
    """The paths over a few steps. To be read, never changed, and before the next one is drawn."""

    first: int
    values: Array  # phi(Z), of shape (steps, m, n); NaN from an overflow on
    weights: Array  # (steps, rows, n): the whole series, then its partial sums if any
    coarse: Array  # (steps, n): the whole series on a grid of 2 dt
    power: Array  # each mode's mean R^2, summed over these steps
    state: State  # at the last of these steps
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
        if shift.shape[1] == 1:
            state = State(z, y, drift, shift[:, 0], at(process.slope, j))
        else:
            state = State(z, y, drift - shift, np.zeros(d), at(process.slope, j))
        finite &= volterra.record(j, y, state.drift, state.shift, state.slope)
        if ends_chunk:
            weights, coarse = volterra.solve(first, j + 1)
            yield Chunk(
                first=first,
                values=values[: j + 1 - first],
                weights=weights,
                coarse=coarse,
                power=volterra.take_power(),
                state=state,
                volterra=volterra,
            )
            first = j + 1
