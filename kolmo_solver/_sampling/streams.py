"""Random numbers: an independent stream for each use of a seed, and for each block."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate, pairwise

import numpy as np

from .._checks import Array
from .._jit import compiled
from .blocks import CACHED


class Stream(IntEnum):
    """Each use of a seed has its own independent streams."""

    PATHS = 0
    DIRECT = 1
    PILOT = 2
    SOBOL = 3
    RESAMPLING = 4
    CHECK = 5
    LEVELS = 6
    BASE_POINTS = 7
    STRUCTURE = 8
    GROUPS = 9
    FIRST_GROUPS = 10
    SECOND_OPINION = 11


def generator(seed: int, stream: Stream, *block: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), *(block or (0,))))
    return np.random.Generator(np.random.SFC64(sequence))


def normals(rng: np.random.Generator, steps: int, d: int, n: int) -> Iterator[Array]:
    """Standard normals of shape (d, n), one array a step, each valid until the next."""
    buffer = np.empty((min(steps, max(1, CACHED // (d * n))), d, n))
    for first in range(0, steps, len(buffer)):
        part = buffer[: steps - first]
        draw(rng, part.reshape(-1))
        yield from part


def side_by_side(
    rngs: Sequence[np.random.Generator], steps: int, d: int, sizes: Sequence[int]
) -> Iterator[Array]:
    """What `normals` gives for each of several blocks, joined along the paths."""
    buffer = np.empty((min(steps, max(1, 2 * CACHED // (d * sum(sizes)))), d, sum(sizes)))
    edges = list(pairwise(accumulate(sizes, initial=0)))
    for first in range(0, steps, len(buffer)):
        part = buffer[: steps - first]
        for rng, (start, end) in zip(rngs, edges, strict=True):
            _draw_columns(rng, part.reshape(len(part) * d, -1), start, end)
        yield from part


@compiled
def _draw_columns(generator: np.random.Generator, out: Array, start: int, end: int) -> None:
    for i in range(len(out)):
        row = out[i, start:end]
        for p in range(len(row)):
            row[p] = generator.standard_normal()


@compiled
def draw(generator: np.random.Generator, out: Array) -> None:
    """NumPy's standard normals, which numba draws about twice as fast as NumPy does."""
    for i in range(out.size):
        out[i] = generator.standard_normal()
