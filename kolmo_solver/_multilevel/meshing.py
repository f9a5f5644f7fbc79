"""The steps of level 0, which every finer level subdivides.

They start even. The first paths then show where the inputs need shorter steps (see
_accuracy/time.py), and for a first passage, how soon the paths stop.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._accuracy.inputs import COLUMNS, Inputs, MovingLevel, Snapshots
from .._accuracy.time import (
    MARGIN,
    PARTS,
    Mesh,
    Scan,
    drift_sees_it,
    steps_per_time,
    steps_to_follow,
)
from .._checks import Array
from .._direct.batch import Stops
from .._equation.matrices import Modes
from .._equation.problem import Problem
from .._sampling.runner import Tick
from .._stepping.schedule import Schedule, even_edges

FIRST_STEPS = 10  # at least
# Of the tolerance, for what the steps miss in time. A new mesh discards the paths drawn so far,
# so it aims well within the limit.
MOST_MISSED, MISSED_AIM = 0.3, 0.15
GRADE = 8  # steps of a graded mesh for each doubling of the time
SHORTEST = 1e-11  # of T, for its first step
MOST_EDGES = 100_000  # of a graded mesh, for the rotation of A; substeps make up the rest
# This share of an error is never forgotten, since the few kept paths may not show all of the drift.
LEAST_MEMORY = 0.05


class Meshing:
    def __init__(
        self,
        problem: Problem,
        times: Array,
        level: MovingLevel | None = None,
        scores: Problem | None = None,
    ) -> None:
        """`scores` is for a first passage, and has its f as phi."""
        self.problem, self.times, self.level, self.scores = problem, times, level, scores
        self.mesh = Mesh(_merged(even_edges(times, FIRST_STEPS), problem.sde.breaks))
        self.scan: Scan | None = None
        self.resolved = True  # False once the inputs have proved too fast for any mesh
        self.graded = False  # whether the steps begin short, for paths that stop early
        self.added: list[float] = []  # edges
        self.horizon = math.inf  # by which all paths have stopped
        self.refinement = 1  # of every step, to skip levels that are known to be unstable
        self.least_rate = 0.0 if scores is None else steps_to_follow(scores)  # of steps
        if drift_sees_it(problem):
            self.least_rate = max(self.least_rate, steps_per_time(problem))

    @property
    def missed(self) -> float:
        """How far what the steps miss of the inputs can move the state, in standard deviations."""
        return self.mesh.missed if self.scan else math.inf

    @property
    def is_cut(self) -> bool:
        """Whether the inputs have added steps."""
        return bool(self.mesh.jumps or self.mesh.narrowest < math.inf or self.problem.sde.breaks)

    def schedule(self) -> Schedule:
        mesh = self.mesh
        schedule = Schedule.through(mesh.edges, self.times)
        substeps = max(math.ceil(self.least_rate * schedule.longest_step / PARTS - 1e-9), 1)
        schedule = replace(schedule, substeps=substeps, jumps=mesh.jumps, margin=mesh.margin)
        return schedule.refined(self.refinement)

    def follow(self, stops: Stops) -> bool:
        """Let the steps resolve the time that paths take to stop. Returns whether they changed.

        Later steps grow with the time, so a generous T costs only its logarithm.
        """
        T, self.horizon = float(self.times[-1]), 2 * stops.last
        first_step = self.mesh.edges[1] / self.schedule().substeps
        # Coarse levels may have had the median wrong. But mere noise in it must discard no work.
        if first_step <= (2 if self.scan else 1) * max(stops.median, SHORTEST * T):
            return False
        steps = int(np.clip(self.least_rate * T / PARTS, FIRST_STEPS, MOST_EDGES)) + 1
        h, edges = max(stops.median, SHORTEST * T) / 2, [0.0]
        while h < T / steps:
            edges.append(edges[-1] + h)
            h *= 2 if edges[-1] > (2 * GRADE - 0.5) * h else 1
        edges += [*self.problem.sde.breaks, *self.added]
        self.mesh, self.graded = Mesh(_merged(even_edges(self.times, steps), edges)), True
        self.scan = None
        return True

    def add(self, edges: Array) -> None:
        """Steps that a second opinion has asked for. The inputs are then examined afresh."""
        self.added += edges.tolist()
        self.mesh, self.graded = Mesh(_merged(self.mesh.edges, self.added)), True
        self.scan, self.horizon, self.refinement = None, math.inf, 1

    def improve(self, snapshots: Snapshots, tolerance: float, tick: Tick) -> bool:
        """Cut the steps until they resolve the inputs. Returns whether they have changed.

        The tolerance is in standard deviations of the state.
        """
        before = self.schedule().steps, len(self.mesh.jumps)
        if self.scan is None:
            # A path may stop at any time, so then nothing is forgotten.
            rate = 0.0 if self.scores else _forgetting(self.problem, snapshots)
            memory = partial(_memory, rate, self.times)
            edges = self.mesh.edges[: np.searchsorted(self.mesh.edges, self.horizon) + 1]
            inputs = Inputs(self.problem, snapshots, tick, self.level)
            self.scan = Scan.of(inputs, edges, memory)
            self.mesh = replace(self.mesh, missed=self.scan.missed())
            if self.scan.varies:
                self.least_rate = max(self.least_rate, steps_per_time(self.problem))
        limit = min(MOST_MISSED * tolerance, self.scan.samples.most_missed)
        if self.mesh.missed > limit:
            mesh, edges = self.scan.mesh(MISSED_AIM * tolerance), self.mesh.edges
            self.mesh = replace(mesh, edges=np.append(mesh.edges, edges[edges > mesh.edges[-1]]))
            self.resolved = self.mesh.missed <= limit
        return (self.schedule().steps, len(self.mesh.jumps)) != before


def _forgetting(problem: Problem, snapshots: Snapshots) -> float:
    """A rate at which any two paths close in: A's slowest, less the drift's steepest slope."""
    linear = problem.sde._linear
    if not isinstance(linear, Modes) or (rate := -linear.eigenvalues.max()) * snapshots.T < 1:
        return 0.0
    slopes = []
    for t, z in zip(snapshots.times, snapshots.states, strict=True):
        z = z[:, :COLUMNS]
        drift = linear.from_user(problem.drift_or_nan(t, linear.to_user(z)))
        changes, moves = (np.diff(a, axis=1) / snapshots.spread[:, None] for a in (drift, z))
        slopes.append(np.linalg.norm(changes, axis=0) / np.linalg.norm(moves, axis=0))
    return float(np.fmax(rate - np.max(slopes), 0))


def _memory(rate: float, times: Array, t: Array) -> Array:
    """The share of an error made at time t that is left at the next of the times."""
    wait = times[np.minimum(np.searchsorted(times, t), len(times) - 1)] - t
    return np.maximum(np.exp(-rate * wait), LEAST_MEMORY)


def _merged(edges: Array, breaks: Sequence[float]) -> Array:
    """The edges, with each break that is not already at one."""
    inside = np.unique([t for t in breaks if 0 < t < edges[-1]])
    inside = inside[np.diff(inside, prepend=0) > MARGIN * edges[-1]]
    nearest = edges[np.rint(np.interp(inside, edges, np.arange(len(edges)))).astype(int)]
    return np.union1d(edges, inside[np.abs(inside - nearest) > MARGIN * edges[-1]])
