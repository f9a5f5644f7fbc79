"""The samples of each term so far, and the table of levels that they make."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from .._accuracy import barrier, tails
from .._accuracy.bias import power_of_two
from .._accuracy.inputs import CHOOSING_TIMES, Snapshots, sensitivity, snapshot_paths
from .._accuracy.tails import Ranges
from .._checks import Array, Flags
from .._direct.batch import Batch, Tally
from .._sampling.blocks import Stream, generator
from .._sampling.runner import Run
from .._stepping.steps import Steps
from . import error_model
from .answer import Answer, Tolerance
from .meshing import Meshing
from .source import Hierarchy, Source
from .table import CALLS, CORRECTION, Row, Table, Term

STIFF_MODE = 2  # relaxation times in a step, from which on postprocessing needs its check


class Sampler:
    def __init__(self, meshing: Meshing, seed: int, source: Source) -> None:
        self.meshing, self.seed, self.source = meshing, seed, source
        self.problem = meshing.problem
        self.steps = Steps(self.problem.sde)
        self.ranges = Ranges.unknown(self.problem.m) if source.weighted else None
        self.lost = np.zeros(self.problem.m, bool)  # the observables that have been given up on
        self.last_values = np.full((len(meshing.times), self.problem.m), np.nan)  # of those
        self.is_unchecked = False
        # The flow's rate on a barrier, once it has been read. An event has checks of its own.
        self.barrier = None if source.is_plain else 0.0
        self.start_afresh()

    def start_afresh(self) -> None:
        self.schedule = self.meshing.schedule()
        self.tallies: dict[Term, Tally] = {}
        self.hierarchy = Hierarchy(
            self.problem, self.steps, self.schedule, self.seed, self.meshing.graded
        )

    def fit_mesh(self, table: Table, answer: Answer, tolerance: Tolerance, run: Run) -> bool:
        """Make the steps resolve the stops and the inputs. Returns whether anything changed."""
        if any(self.source.is_too_coarse(tally, tolerance) for tally in self.tallies.values()):
            self.meshing.refinement *= 2
            self.start_afresh()
            return True
        tally = self.tallies.get(Term(CORRECTION, table.finest))
        if tally is None or not tally.stable:
            return False
        if self.barrier is None and table.has_order and tally.states is not None:
            self.barrier = barrier.rate(self.problem, self.meshing.times[-1], tally.states)
            if (excess := self.barrier * self.step(0) / barrier.MOST_GROWTH) > 1:
                self.meshing.refinement *= power_of_two(excess)
                self.start_afresh()
            return True
        if tally.event.stops and self.meshing.follow(tally.event.stops):
            self.start_afresh()
            return True
        if not table.has_order:
            return False
        snapshots, before = self._snapshots(table, tally, run), self.meshing.missed
        wanted = tolerance.at(np.abs(answer.u) + answer.stderr, answer.std)
        in_spreads = np.fmin.reduce(wanted / sensitivity(answer.u, answer.std), axis=None)
        if self.meshing.improve(snapshots, in_spreads, run.tick):
            self.start_afresh()
        elif self.source.objection and self.meshing.resolved:
            finest = self.hierarchy.at(table.finest)
            self.is_unchecked = True  # and it stays so, if the time runs out now
            edges = self.source.objection(finest, self.steps, answer, tally.event.stops, run)
            self.is_unchecked = False
            if edges is not None:
                self.meshing.add(edges)
                self.start_afresh()
        return not self.tallies or self.meshing.missed != before

    def _snapshots(self, table: Table, finest: Tally, run: Run) -> Snapshots:
        """The finest correction's; or more, before the search for a pulse on few paths."""
        snapshots, paths = finest.pair.snapshots, snapshot_paths(self.problem)
        assert snapshots is not None
        is_coarse = table.steps(table.finest) < CHOOSING_TIMES  # else its steps meet such pulses
        if (
            self.meshing.scan
            or not (self.source.is_plain and is_coarse)
            or snapshots.paths >= paths
        ):
            return snapshots
        pair = self.hierarchy.pair(Term(CORRECTION, table.finest), Batch)
        more = pair.sample(generator(self.seed, Stream.STRUCTURE), paths, run.tick)
        return more.pair.snapshots or snapshots

    def give_up_on(self, columns: Flags, u: Array) -> None:
        self.lost |= columns
        self.last_values[:, columns] = u[:, columns]
        self.tallies = {term: tally.without(self.lost) for term, tally in self.tallies.items()}

    def lost_at(self, level: int) -> Array:
        """For each observable, when it was first not finite on this level."""
        times = [
            tally.breakdown.lost_at for term, tally in self.tallies.items() if term.level == level
        ]
        return np.min([np.full(self.problem.m, np.inf), *times], axis=0)

    def overflows(self, level: int) -> bool:
        return any(
            tally.breakdown.overflow for term, tally in self.tallies.items() if term.level == level
        )

    def typical_states(self) -> Array:
        """Those of stable paths at the last time; or, while there are none, some around x0."""
        level = max((term.level for term in self.tallies if term.kind == CORRECTION), default=0)
        finest = self.tallies.get(Term(CORRECTION, level))
        if finest and finest.stable and finest.states is not None:
            return finest.states
        return self.problem.trial.T

    def is_singular(self, t: float) -> bool:
        """Whether the drift is not finite at this time, at x0 and at any state near it."""
        return not np.isfinite(self.problem.drift_or_nan(t, self.problem.trial.T)).all(axis=0).any()

    def step(self, level: int) -> float:
        """The longest."""
        return self.schedule.longest_step / 2**level

    def draw(
        self,
        run: Run,
        portions: Mapping[Term, int],
        plain_paths: float,
        watch: Callable[[], None],
    ) -> None:
        """Add so many paths to each term. A new base sizes its Sobol sets by `plain_paths`."""
        # The dearest paths first, so that no worker is left alone with a long block at the end.
        terms = sorted(portions, key=lambda term: CALLS[term.kind] * 2**term.level, reverse=True)
        drawn = {term: tally.paths for term, tally in self.tallies.items()}
        jobs = [
            self.source.job(self.hierarchy, t, portions[t], drawn.get(t, 0), plain_paths, run.tick)
            for t in terms
        ]
        for index, tally in run.each(jobs, watch):
            tally = tally.without(self.lost) if self.lost.any() else tally
            if terms[index] in self.tallies:
                self.tallies[terms[index]] += tally
            else:
                self.tallies[terms[index]] = tally

    def table(self, tolerance: Tolerance) -> Table:
        relaxations = -self.problem.sde._linear.eigenvalues.real.min() * self.step(0)
        stiff_levels = math.ceil(math.log2(max(relaxations / STIFF_MODE, 1)))
        return Table(
            error_model.rows(self.tallies, self.source, self._ranges(), tolerance, self.barrier),
            (self.schedule.stretches, self.problem.m),
            self.schedule.steps,
            stiff_levels,
            passage=self.meshing.scores is not None,
            effort=self.source.effort,
            overhead=self.source.search * self.schedule.steps,
            least_base=self.source.least_base,
            missed=self.meshing.missed,
        )

    def _ranges(self) -> Ranges:
        """phi's range, found once from the first stable paths; 0 for an abandoned observable."""
        states = next((tally.states for tally in self.tallies.values() if tally.stable), None)
        if self.ranges is None and states is not None:
            self.ranges = Ranges.of(self.problem, states)
            if not self.source.is_plain:  # an event's phi only stands in, and jumps by design
                self.ranges.jump[:] = 0
        ranges = self.ranges or Ranges.unknown(self.problem.m)
        return Ranges(*(np.where(self.lost, 0, known) for known in ranges))

    def heavy_tail(self, term: Term, row: Row) -> str:
        """Why this base cannot be trusted yet, and what to try."""
        if self.source.heavy_tail:
            return self.source.heavy_tail
        tally, stalled = self.tallies[term], self.stalled(term, row)
        shortfall = np.where(stalled | ~stalled.any(), row.shortfall, 1)
        fact = tails.describe(tally.phi_tails, tally.phi.mean, shortfall)
        bounded = "a bounded phi, such as a probability or np.minimum(phi(x), cap)"
        if stalled.any():
            return f"{fact} More paths have not helped. Ask for {bounded}."
        return f"{fact} Raise max_seconds, or ask for {bounded}."

    def stalled(self, term: Term, row: Row) -> Flags:
        """For each observable, whether its tail has stayed heavy however many paths were drawn."""
        tally = self.tallies[term]
        return np.any(tally.phi_tails.has_stalled(tally.phi.mean) & (row.shortfall > 1), axis=0)
