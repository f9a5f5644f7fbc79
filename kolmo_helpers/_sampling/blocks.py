"""How paths fall into blocks, the units of work."""

import math
from dataclasses import dataclass

CACHED = 100_000  # numbers in one working array: few enough to cache, enough to outweigh Python


@dataclass(frozen=True)
class Blocks:
    """n_samples paths cut into nearly equal blocks. No machine property enters the cut."""

    n_samples: int
    count: int

    @classmethod
    def of(cls, n_samples: int, d: int) -> "Blocks":
        largest = 64 * min(max(round(CACHED / d / 64), 1), 40)
        return cls(n_samples, math.ceil(n_samples / largest))

    def size(self, block: int = 0) -> int:
        return self.n_samples // self.count + (block < self.n_samples % self.count)
