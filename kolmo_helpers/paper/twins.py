"""A simulation beside its twin: the same paths, on the same noise, at twice the step.

The noise cancels in their difference, which thus shows the bias of the step.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import tee
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _checks as checks
from ._question import Question
from .direct import TRAPEZOID, noise, responses, walk
from .equations import Equation
from .results import generator, mean_and_stderr

BLOCK = 15_000  # numbers in the states of a block of paths, which then stay in the cache
PILOT, SCANNED = 64, 8  # paths that try a step before it is taken; and those searched for pulses
SCAN = 4000  # times at which the drift is read; a pulse shorter than T / SCAN can be missed
MOST_FEEDBACK = 0.3  # beyond it the step is near instability, and a twin can agree by chance
MOST_HIDDEN = 0.03  # of that feedback, in modes that forget within a step


class Run(NamedTuple):
    """The arrays are like u, but for the states at T."""

    u: NDArray
    stderr: NDArray
    gap: NDArray  # the distance from the twin's u
    gap_stderr: NDArray
    low: NDArray  # the extremes of phi
    high: NDArray
    states: NDArray
    resolved: bool  # see blind_spots


def run(q: Question, substeps: int, method: str) -> Run:
    eq, rng = q.eq, generator(q.seed, stream=1)
    steps, h = (len(q.t) - 1) * substeps, q.t[1] / substeps
    missed, hidden, resolved = blind_spots(eq, steps)
    centre, low, high = (np.full(q.shape, start) for start in (0.0, np.inf, -np.inf))
    sums, final = np.zeros((4, *q.shape)), []
    for block in q.blocks(BLOCK // eq.d + 1):
        ours, theirs = tee(noise(eq, len(block), steps, rng))
        coarse = twin(eq, len(block), h, theirs, missed, hidden)
        for i, x in enumerate(walk(eq, len(block), h, ours, method)):
            other = x if i % 2 else next(coarse)  # the twin has no state at an odd step
            if i % substeps == 0:
                j, values = i // substeps, q.phi(x)
                if block.start == 0:
                    centre[j] = values[..., 0]  # sums of squares about it do not cancel
                low[j] = np.minimum(low[j], values.min(axis=-1))
                high[j] = np.maximum(high[j], values.max(axis=-1))
                pair = values - centre[j, ..., None], values - (values if i % 2 else q.phi(other))
                sums[:, j] += [total for v in pair for total in (v.sum(-1), np.vecdot(v, v))]
        checks.finite(f"At {steps:,} steps the simulation", x, "raise substeps")
        final.append(x)
    u, stderr = mean_and_stderr(sums[0], sums[1], q.n)
    gap, gap_stderr = mean_and_stderr(sums[2], sums[3], q.n)
    return Run(centre + u, stderr, abs(gap), gap_stderr, low, high, np.vstack(final), resolved)


def wider(x: NDArray) -> NDArray:
    """The cloud at three times its size, which reaches where rare paths go."""
    return 3 * x - 2 * x.mean(axis=0)


def attempt(function: Callable, x: NDArray) -> NDArray:
    """The reader's functions need not be defined where no path has gone."""
    try:
        return function(x)
    except Exception:
        return np.full(1, np.nan)


def blind_spots(eq: Equation, steps: int) -> tuple[NDArray, NDArray, bool]:
    """What a run and its twin would both miss, along a few trial paths.

    Feedback is how far the drift's change under one step's noise moves a mode, over that noise.

    Returns:
        missed: for each step of the twin, the push that the drift gives between its two ends.
        hidden: for each mode that forgets within a step, how far the drift feeds its noise back.
        resolved: whether the feedback of a step's noise through the drift is small; also on a
            barrier further out, over which a long step would let far too few paths escape.
    """
    h, rng = eq.T / steps, generator(0, stream=3)
    G0, spread = responses(eq.A, h)[1], np.sqrt(eq.Q(h))
    forgotten = 1 - 2 / np.maximum(-eq.A * h, 2)
    points = max(2 * SCAN // steps, 2)
    within = 2 * h * (np.arange(points) + 0.5) / points
    missed, power, variance = [], np.zeros((3, eq.d)), np.zeros(eq.d)
    for i, x in enumerate(walk(eq, PILOT, h, noise(eq, PILOT, steps - 1, rng), TRAPEZOID)):
        t, kick = i * h, spread * rng.standard_normal(x.shape)
        checks.finite(f"At {steps:,} steps the simulation", x, "raise substeps")
        B, far, drift = eq.B0(t, x), wider(x), partial(attempt, partial(eq.B0, t))
        outwards = (drift(far + kick) - drift(far)) * np.sign(kick)
        outwards = np.clip(outwards, 0, 2 * np.abs(kick) / G0)  # a pole is no barrier
        changes = drift(x + kick) - B, drift(x + forgotten * kick) - B, outwards
        power += np.nan_to_num(np.square(changes)).mean(axis=1)
        variance += B.var(axis=0)
        if i % 2 == 0 and i + 2 <= steps:
            ends = (eq.B0(t, x[:SCANNED]) + eq.B0((i + 2) * h, x[:SCANNED])) / 2
            missed.append(np.mean([eq.B0(t + s, x[:SCANNED]) - ends for s in within], axis=(0, 1)))
    size = spread + G0 * np.sqrt(variance / steps)
    feedback, hidden, on_a_barrier = np.nan_to_num(G0 * np.sqrt(power / steps) / size)
    hidden *= forgotten > 0
    resolved = np.max([feedback, on_a_barrier]) < MOST_FEEDBACK and hidden.max() < MOST_HIDDEN
    return responses(eq.A, 2 * h)[1] * np.reshape(missed, (-1, eq.d)), hidden, resolved


def twin(
    eq: Equation, n: int, h: float, normals: Iterator, missed: NDArray, hidden: NDArray
) -> Iterator[NDArray]:
    """The trapezoid at the step 2 h. It also gets what the run is blind to, so that this shows."""
    unit = copy(eq)
    unit.sigma = np.ones(eq.d)
    width = np.sqrt(unit.Q(2 * h))
    decay, scale = np.exp(eq.A * h), (1 + hidden) * np.sqrt(eq.Q(h)) / width
    joined = (scale * (decay * next(normals) + next(normals)) + push for push in missed / width)
    return walk(unit, n, 2 * h, joined, TRAPEZOID)
