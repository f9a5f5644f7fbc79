"""Blocks of paths, which are the units of work, and their random numbers.

Each block, and each use of a seed, has an independent stream. So a result does not depend on how
many workers there are, or on which of them ran a block.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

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


@compiled
def draw(generator: np.random.Generator, out: Array) -> None:
    """NumPy's standard normals, which numba draws about twice as fast as NumPy does."""
    for i in range(out.size):
        out[i] = generator.standard_normal()
