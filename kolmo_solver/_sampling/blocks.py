"""How paths fall into blocks, the units of work."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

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
