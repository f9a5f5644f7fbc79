"""The table of levels: for each term, the number of paths and their moments.

P_k is phi on a path of level k. Arrays have shape (times, observables).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._accuracy.bias import with_unseen
from .._checks import Array
from .._results import Level

BASE = 0  # P_k
CORRECTION = 1  # P_k - P_{k-1}
STIFF_CHECK = 2  # phi by the overcorrected scheme on level k, minus P_k
MOST_PATHS = 1e30  # it keeps the plans finite
CALLS = {BASE: 1, CORRECTION: 1.5, STIFF_CHECK: 3}  # of the drift, for each step of the level


class Term(NamedTuple):
    kind: int
    level: int


@dataclass(frozen=True, kw_only=True)
class Row:
    """The sample of one term."""

    paths: int
    mean: Array
    variance: Array  # paths times the variance of the mean, so Sobol points lower it
    outlier: Array  # how far out one more path must be allowed to lie: see Tails.judge
    phi_mean: Array  # of P_k itself
    phi_variance: Array
    event: NDArray[np.bool_]  # whether many paths share one value of phi
    shortfall: Array | float = 1.0  # see Tails.judge
    stable: bool = True  # if not, its numbers mean nothing
    roughness: float = 0.0  # see Roughness.bound
    misses_crossings: bool = False  # see PairDiagnostics
    stiff_drift: float = 0.0  # likewise
    hidden_bias: Array | float = 0.0  # see error_model.py

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.variance / self.paths)

    @property
    def is_heavy(self) -> bool:
        """Whether the tail of some observable needs more paths."""
        return bool(np.any(self.shortfall > 1))

    @property
    def noise(self) -> Array:
        """The standard error, with an allowance for what no path has shown yet."""
        return with_unseen(self.stderr, self.outlier, self.paths)

    @property
    def std(self) -> Array:
        """Of phi, likewise."""
        return with_unseen(np.sqrt(self.phi_variance), self.outlier, self.paths**0.5)

    def paths_for(self, noise: Array) -> float:
        """Roughly those at which `noise` would be this. Its allowance falls as the paths grow."""
        unseen = with_unseen(np.zeros(1), self.outlier, 1)
        paths = np.maximum(unseen / noise, max(self.paths, 1))
        std = np.hypot(np.sqrt(self.variance), unseen / np.sqrt(paths))
        return float((std / noise).clip(max=MOST_PATHS**0.5).max() ** 2)

    def significant(self, stderrs: float) -> Array:
        """The size of the mean, less so many standard errors."""
        return np.maximum(np.abs(self.mean) - stderrs * self.stderr, 0)


@dataclass(frozen=True)
class Table:
    rows: Mapping[Term, Row]
    shape: tuple[int, int]
    first_steps: int  # of level 0
    stiff_levels: int = 0  # those below this have a mode that relaxes within a step
    passage: bool = False  # whether the samples are of a first passage: see Convergence.of
    effort: float = 1.0  # the paths that are walked for each one counted; more than 1 in splitting
    overhead: float = 0.0  # the states that splitting takes to find those, for each one counted
    least_base: int = 0  # the paths with which a base begins, if that is more than a pilot
    missed: float = 0.0  # in time, by every level: see Mesh

    def steps(self, level: int) -> int:
        return int(self.first_steps * 2**level)

    def cost(self, term: Term) -> float:
        """States handed to the drift, for one path."""
        return self.overhead + self.effort * CALLS[term.kind] * self.steps(term.level)

    def paths(self, term: Term) -> int:
        return self.rows[term].paths if term in self.rows else 0

    def work(self, paths: Mapping[Term, float]) -> float:
        """What it still takes to bring the terms up to these paths."""
        return sum(self.cost(term) * max(n - self.paths(term), 0) for term, n in paths.items())

    @property
    def finest(self) -> int:
        return max((term.level for term in self.rows if term.kind == CORRECTION), default=0)

    @property
    def coarsest(self) -> int:
        """The first level above the unstable ones.

        An unstable correction is blamed on its coarse level, and any other term on its own.
        """
        unstable = [term for term, row in self.rows.items() if not row.stable]
        return max((t.level if t.kind == CORRECTION else t.level + 1 for t in unstable), default=0)

    @property
    def has_order(self) -> bool:
        """Whether there are two stable corrections, which it takes to see how they shrink."""
        return self.finest >= self.coarsest + 2 and Term(CORRECTION, self.finest - 1) in self.rows

    def level(self, term: Term) -> Level:
        row = self.rows[term]
        return Level(self.steps(term.level), row.paths, row.mean, row.variance, self.cost(term))

    def correction(self, level: int) -> Row:
        return self.rows[Term(CORRECTION, level)]

    def bases(self) -> dict[int, Row]:
        """The stable ones, by level, coarsest first."""
        terms = (Term(BASE, level) for level in range(self.coarsest, self.finest + 1))
        return {term.level: self.rows[term] for term in terms if term in self.rows}

    def heavy_bases(self) -> dict[int, Row]:
        return {level: row for level, row in self.bases().items() if row.is_heavy}

    @property
    def tail_is_confirmed(self) -> bool:
        """Whether two levels show a heavy tail, which is then phi's own.

        On one level alone, a step that is too long may have sent a rare path far out.
        """
        return len(self.heavy_bases()) >= 2

    @property
    def paths_to_clear_a_tail(self) -> int:
        """The paths of the largest heavy base. A smaller one may just not have met that tail."""
        return max((row.paths for row in self.heavy_bases().values()), default=0)

    def unseen_tails(self, base: Row) -> NDArray[np.bool_]:
        """Where this base cannot be trusted, since it or a larger one has a heavy tail."""
        unseen = np.zeros(self.shape, bool)
        for row in self.heavy_bases().values():
            unseen |= (row.shortfall > 1) & (row is base or row.paths > base.paths)
        return unseen

    def witnesses(self, level: int) -> list[Row]:
        """The bases from which to guess the variance and the tail of one on this level.

        A heavy tail on a coarser level alone is left out, since it may be that step's fault.
        """
        suspect = () if self.tail_is_confirmed else self.heavy_bases()
        return [row for k, row in self.bases().items() if k > level or k not in suspect]


def sum_from(base: int, finest: int) -> list[Term]:
    return [Term(BASE, base), *(Term(CORRECTION, k) for k in range(base + 1, finest + 1))]
