"""Blocks of paths, which are the units of work, and their random numbers.

Each block, and each use of a seed, has an independent stream. So a result does not depend on how
many workers there are, or on which of them ran a block.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, pairwise

import numpy as np

from .._checks import Array
from .._jit import compiled

CACHED = 100_000  # numbers in one working array: few enough to cache, enough to outweigh Python
SHARED = 50_000  # numbers, from which two threads are faster than one; below, they queue for Python
RESAMPLING_GROUPS = 20  # of paths that are resampled together; their spread is the error bar
SMALLEST_GROUP = 50  # paths: normalising within a group leaves a bias of order 1 / size
GROUP_NUMBERS = 2_000_000  # in a group's states, to bound its memory...
LARGEST_GROUP = (256, 8192)  # ...while that leaves a limit on its paths within this range


def largest(d: int) -> int:
    """Paths in a block, a power of 2. Short arrays would leave threads queueing for Python."""
    return int(2 ** min(max(math.floor(math.log2(CACHED / d)), 4), 14))


@dataclass(frozen=True)
class Blocks:
    """n_samples paths cut into nearly equal blocks. No machine property enters the cut."""

    n_samples: int
    count: int

    @classmethod
    def of(cls, n_samples: int, d: int) -> "Blocks":
        most = 64 * min(max(round(CACHED / d / 64), 1), 40)
        return cls(n_samples, math.ceil(n_samples / most))

    @classmethod
    def groups(cls, n_samples: int, d: int) -> "Blocks":
        """For paths that interact within a block, so that each block is one sample."""
        most = min(max(GROUP_NUMBERS // d, LARGEST_GROUP[0]), LARGEST_GROUP[1])
        count = max(
            2, min(RESAMPLING_GROUPS, n_samples // SMALLEST_GROUP), math.ceil(n_samples / most)
        )
        return cls(n_samples, count)

    @classmethod
    def even(cls, n_samples: int, d: int, most: int | None = None) -> "Blocks":
        """An even number of blocks keeps two threads busy. Little work stays in one block."""
        count = math.ceil(n_samples / (most or largest(d)))
        return cls(n_samples, min(count + count % 2 * (n_samples * d > SHARED), n_samples))

    def size(self, block: int = 0) -> int:
        return self.n_samples // self.count + (block < self.n_samples % self.count)

    def bundles(self, d: int) -> list[range]:
        """Runs of blocks that walk as one batch. Each block keeps its own random numbers."""
        cut = Blocks.even(self.count, d * self.size(), max(largest(d) // self.size(), 1))
        ends = accumulate(map(cut.size, range(cut.count)), initial=0)
        return [range(*pair) for pair in pairwise(ends)]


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
