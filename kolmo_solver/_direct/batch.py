"""A block of simulated paths: the noise and observable of its `Batch`, and the `Tally` it returns.

An event replaces the noise or the observable, by a Batch of its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._accuracy.inputs import Snapshots
from .._accuracy.order import MOST_CHANGE
from .._accuracy.tails import KEPT_STATES, LEAST_HITS, Tails
from .._checks import Array, Flags
from .._equation.problem import Problem
from .._sampling.moments import Moments
from .._stepping.schedule import Schedule
from .._stepping.steps import Scheme, Walker

MOST_DIFFERENCE = 1000  # times phi's range; more is an explosion, not a heavy tail


class Miscount(IntEnum):
    """Why a crossing of the level may be counted wrongly: see events/resolution.py."""

    SPURIOUS = 0
    PEAKED = 1
    UNPLACED = 2
    REPELLED = 3


class Stops(NamedTuple):
    """When the paths of a first passage stop."""

    median: float  # among those that do
    last: float  # infinite if some never do
    times: Array  # the ends of the steps
    shares: Array  # of the paths, that had stopped by each
    paths: int


@dataclass
class Breakdown:
    """When and why paths gave no number."""

    lost_at: Array  # for each observable, the earliest time at which it was not finite
    overflow: bool = False  # whether a state became infinite then, and not just NaN
    culprit: str = ""  # the function that stopped the paths then; none if they went on
    raised: str = ""  # what the drift raised, for a caller that goes on without these paths

    def __add__(self, other: "Breakdown") -> "Breakdown":
        return Breakdown(
            np.minimum(self.lost_at, other.lost_at),
            self.overflow or other.overflow,
            self.culprit or other.culprit,
            self.raised or other.raised,
        )


@dataclass
class PairDiagnostics:
    """What pairs of paths show about their step, besides its bias. Single paths leave it empty."""

    snapshots: Snapshots | None = None  # of the first block's fine paths
    diverged: bool = False  # whether the coarse paths ran away from the fine ones
    roughness: float = 0.0  # see Roughness.bound
    change_of_law: float = 0.0  # see order.change_of_law
    misses_crossings: bool = False  # see order.keeps_record, and events.resolution.is_thin
    stiff_drift: float = 0.0  # the largest move of a mode by postprocessing, in its spreads

    def joined(self, other: "PairDiagnostics", share: float) -> "PairDiagnostics":
        """`other` has this share of all the paths."""
        return PairDiagnostics(
            snapshots=self.snapshots,
            diverged=self.diverged or other.diverged,
            roughness=(1 - share) * self.roughness + share * other.roughness,
            change_of_law=(1 - share) * self.change_of_law + share * other.change_of_law,
            misses_crossings=self.misses_crossings or other.misses_crossings,
            stiff_drift=max(self.stiff_drift, other.stiff_drift),
        )


@dataclass
class EventDiagnostics:
    """What a first passage or splitting adds. Any other phi leaves it empty."""

    stops: Stops | None = None  # of the first block's fine paths
    # Bounds on a bias that both steps share, a row for each Miscount.
    miscounts: Array = field(default_factory=lambda: np.zeros((len(Miscount), 1, 1)))
    at_edge: float = 0.0  # the share of the probability at the edge: see events/groups.py

    def joined(self, other: "EventDiagnostics", share: float) -> "EventDiagnostics":
        """`other` has this share of all the paths."""
        return EventDiagnostics(
            stops=self.stops,
            miscounts=(1 - share) * self.miscounts + share * other.miscounts,
            at_edge=(1 - share) * self.at_edge + share * other.at_edge,
        )


@dataclass
class Tally:
    """The sample of one term, and what was noticed while it was drawn. Blocks add theirs up.

    The term is the fine phi minus the coarse for pairs, and phi itself for single paths. Arrays
    have a row for each time at which phi is wanted, and a column for each observable.
    """

    term: Moments  # with Sobol points, of the means of their sets
    phi: Moments  # for pairs, on the fine paths
    term_tails: Tails
    phi_tails: Tails
    breakdown: Breakdown
    states: Array | None = None  # a few final ones
    pair: PairDiagnostics = field(default_factory=PairDiagnostics)
    event: EventDiagnostics = field(default_factory=EventDiagnostics)

    def __iadd__(self, other: "Tally") -> "Tally":
        share = other.paths / (self.paths + other.paths)
        return Tally(
            term=self.term + other.term,
            phi=self.phi + other.phi,
            term_tails=self.term_tails + other.term_tails,
            phi_tails=self.phi_tails + other.phi_tails,
            breakdown=self.breakdown + other.breakdown,
            states=self.states,
            pair=self.pair.joined(other.pair, share),
            event=self.event.joined(other.event, share),
        )

    @classmethod
    def empty(cls, paths: int, sets: int, schedule: Schedule, m: int) -> "Tally":
        shape = schedule.stretches, m
        return cls(
            Moments.empty(sets, *shape),
            Moments.empty(paths, *shape),
            Tails.empty(sets, *shape),
            Tails.empty(paths, *shape),
            Breakdown(np.full(m, math.inf)),
        )

    def record(self, stretch: int, term: Array, phi: Array) -> None:
        """Both have a row for each observable, and are contiguous."""
        self.term.fill_time(stretch, term)
        self.phi.fill_time(stretch, phi)
        self.term_tails.fill(stretch, term)
        self.phi_tails.fill(stretch, phi)

    def finish(self, schedule: Schedule, states: Array) -> "Tally":
        """Keep a few states, and note where phi itself was not finite."""
        self.states = states[:, :KEPT_STATES].copy()
        broken = ~np.isfinite(self.term.scatter + self.phi.scatter)
        for column in np.flatnonzero(broken.any(axis=0)):
            self.breakdown.lost_at[column] = schedule.end(int(broken[:, column].argmax()))
        return self

    def broken(self, t: float, *states: Array) -> "Tally":
        """These states, or a first passage's f on them, were not finite at time t."""
        self.breakdown = Breakdown(
            lost_at=np.full_like(self.breakdown.lost_at, t),
            overflow=any(np.isinf(x).any() for x in states),
            culprit="f" if states and all(np.isfinite(x).all() for x in states) else "The drift",
        )
        return self

    def without(self, columns: Flags) -> "Tally":
        """As if those observables were 0, so that their faults do not count against the others."""
        lost_at = np.where(columns, math.inf, self.breakdown.lost_at)
        return replace(
            self,
            term=self.term.without(columns),
            phi=self.phi.without(columns),
            term_tails=self.term_tails.without(columns),
            phi_tails=self.phi_tails.without(columns),
            breakdown=replace(self.breakdown, lost_at=lost_at),
            event=replace(self.event, miscounts=np.where(columns, 0, self.event.miscounts)),
        )

    @property
    def paths(self) -> int:
        return self.phi.count

    @property
    def stable(self) -> bool:
        is_finite = bool(np.isinf(self.breakdown.lost_at).all())
        return is_finite and not (self.pair.diverged or self._exploded)

    @property
    def _exploded(self) -> bool:
        """Whether a rare coarse path has exploded, short of overflow."""
        size = self.phi_tails.range + np.abs(self.phi.mean)
        return bool(((self.term_tails.range > MOST_DIFFERENCE * size) & ~self.phi_tails.tied).any())

    @property
    def hides_bias(self) -> Flags:
        """For each observable, whether a difference of 0 proves nothing about the step.

        That is so if phi has one value on nearly all paths, while halving the step still changes
        the law of the states.
        """
        barely = self.phi.scatter[-1] <= LEAST_HITS * self.phi_tails.range[-1] ** 2
        return barely & self.phi_tails.tied[-1] & (self.pair.change_of_law > MOST_CHANGE)


class Noise(NamedTuple):
    normals: Iterator[Array]  # of shape (d, paths), for each step
    steps: int
    paths: int


class Batch:
    """Independent normals, and phi of the present state."""

    def __init__(self, problem: Problem, noise: Noise) -> None:
        self.problem = problem
        self.normals = noise.normals
        self.samples = noise.paths

    def walker(self, scheme: Scheme, x: Array, judged: bool = False) -> Walker:
        """A pair's fine walker is `judged`, and may gather more for `conclude`."""
        return Walker(self.problem, scheme, x)

    def observe(self, walker: Walker, t: float) -> Array:
        """Of shape (observables, samples), and contiguous."""
        return np.array(self.problem.observe(walker.state()), float, order="C")

    def conclude(self, tally: Tally, *walkers: Walker) -> None:
        """After the last step, add to the tally. A pair passes its coarse walker first."""


NewBatch = Callable[[Problem, Noise], Batch]
