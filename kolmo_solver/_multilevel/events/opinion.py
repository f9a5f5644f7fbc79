"""A second opinion on a first passage: look finely, once, with a few paths and no bridge.

Steps that are all too long can agree on a wrong value, for example if f rises to the level and
falls again within one of them. So a few paths take far shorter steps, and count only where they
stand at or beyond the level. The share that has done so by each time is a lower bound on the
chance. If it is significantly above what the levels found, their mesh is refined.

A miss can be too small to be significant on so few paths. So the mesh is also refined, once, on a
hint: a hit where the run saw none; most hits within one step of the run; or, for a rare event,
paths that come much nearer to the level between the run's steps than at them.

This cannot see an answer that is too high, nor a miss that none of its paths comes near.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc, betaincinv

from ..._checks import Array, Flags, Indices
from ..._direct.batch import Stops
from ..._sampling.blocks import Stream, generator, normals
from ..._sampling.runner import Run, Tick
from ..._stepping.schedule import Schedule
from ..._stepping.steps import POSTPROCESSED, Steps
from ..answer import Answer
from ..meshing import SHORTEST
from .passage import StoppedWalker
from .question import Question
from .resolution import MOST_DELAY

FINE_PATHS = 256
LEAST_PATHS, FINE_NUMBERS = 16, 25_600  # in high dimension fewer are taken, for the same cost
FINE_STEPS = 2000  # at least, if all were equally long
FINE_GRADE = 32  # steps for each doubling of the time, at least: a peak may come at any scale
SIGNIFICANCE = 1e-3  # of the test. A false alarm costs time, and nothing else.
NEARER = 2  # times as near as at the run's steps, for half of the paths
FEW_HITS = 3  # fewer may share a step by chance
OUTWARD_GRADE = 4  # steps of a refined mesh for each doubling of the distance from the hits
COARSER = 4  # a refined level 0 takes every fourth step, so that level 2 sees all that we saw


@dataclass(frozen=True)
class FinePaths:
    """What the finely stepped paths showed. Heights are those of f above the level."""

    edges: Array  # of their steps
    highest: Array  # for each path; at least 0 if it hit, and then it stopped
    when: Array  # the time of that
    highest_seen: Array  # at the ends of the run's own steps

    def hits_by(self, times: Array) -> Indices:
        return np.searchsorted(np.sort(self.when[self.highest >= 0]), times, "right")

    def exceeds(self, times: Array, chances: Array) -> bool:
        """Whether more paths had hit by one of these times than its chance allows."""
        surprise = bdtrc(self.hits_by(times) - 1, len(self.when), np.clip(chances, 0, 1))
        return bool((surprise < SIGNIFICANCE / min(len(times), len(self.when))).any())

    @property
    def came_nearer(self) -> Flags:
        """For each path that did not hit, whether the run's steps would have missed its peak."""
        return np.asarray((self.highest < 0) & (self.highest_seen < NEARER * self.highest))

    def is_brief(self, nodes: Array) -> bool:
        """Whether most of the hits fall within one of these steps."""
        counts = np.diff(self.hits_by(nodes))
        return bool(counts.sum() >= FEW_HITS and counts.max() > counts.sum() / 2)

    def finer_edges(self) -> Array:
        """For level 0: short steps among the hits and missed peaks, growing on either side."""
        times, edges = self.when[(self.highest >= 0) | self.came_nearer], self.edges[::COARSER]
        edges = edges[edges >= times.min() / 2]
        distance = np.abs(edges - edges.clip(times.min(), times.max()))
        growth = np.floor(OUTWARD_GRADE * np.log2(distance))
        return edges[(distance == 0) | (np.diff(growth, prepend=np.inf) != 0)]


class SecondOpinion:
    """It keeps its paths, since the answer that they are compared with improves in rounds."""

    has_objected = False

    def __init__(self, question: Question, seed: int) -> None:
        self.question, self.seed = question, seed
        self.fine: FinePaths | None = None
        self.compared = 0  # the steps of the level that the fine paths subdivided

    def objection(
        self, finest: Schedule, steps: Steps, answer: Answer, stops: Stops | None, run: Run
    ) -> Array | None:
        """The edges that level 0 lacks, if the finest level may have missed something."""
        if self.fine is not None and not self._disagrees(self.fine, finest, answer, stops):
            return None
        if self.fine is None or self.compared != finest.steps:  # it must be finer than the run
            self.fine = run.total(_FineJob(self.question, steps, finest, self.seed), 1)
            self.compared = finest.steps
            if not self._disagrees(self.fine, finest, answer, stops):
                return None
        edges, self.fine, self.has_objected = self.fine.finer_edges(), None, True
        return edges

    def _disagrees(
        self, fine: FinePaths, finest: Schedule, answer: Answer, stops: Stops | None
    ) -> bool:
        times = finest.edges[finest.stops[1:]]
        is_chance = self.question.event.value is None
        if is_chance and fine.exceeds(times, (answer.u + answer.error)[:, 0]):
            return True
        if stops is None:  # these are groups of splitting, on a mesh that plain paths have tried
            return False
        # An answer may have no error yet, or be no chance. But its pairs know when they stop.
        stopped = np.minimum(stops.paths * stops.shares, stops.paths - 1e-9)
        at_most = betaincinv(stopped + 1, stops.paths - stopped, 0.975)  # Clopper and Pearson
        if fine.exceeds(stops.times / (1 + MOST_DELAY), at_most):
            return True
        if self.has_objected:  # the signs below are only hints, and a finer mesh need not end them
            return False
        is_unseen = np.isinf(stops.median) and (fine.highest >= 0).any()
        return bool(is_unseen or fine.is_brief(finest.nodes) or fine.came_nearer.mean() > 1 / 2)


@dataclass(frozen=True)
class _FineJob:
    question: Question
    steps: Steps
    finest: Schedule
    seed: int

    def __call__(self, block: int, tick: Tick) -> FinePaths:
        problem, nodes = self.question.problem, self.finest.nodes
        edges = _refined(nodes)
        schedule = Schedule.through(edges, nodes[1:])
        schedule = replace(schedule, jumps=self.finest.jumps, margin=self.finest.margin)
        n = int(np.clip(FINE_NUMBERS // problem.sde.d, LEAST_PATHS, FINE_PATHS))
        rng = generator(self.seed, Stream.SECOND_OPINION, schedule.steps)
        walker = StoppedWalker(self.question, POSTPROCESSED, problem.starts(rng, n))
        noise = normals(rng, schedule.steps, problem.sde.d, n)
        start = self.question.height(0.0, walker.state())
        highest, seen, when = start.copy(), start.copy(), np.zeros(n)
        for stretch in range(schedule.stretches):
            for span in schedule.spans(stretch):
                if not (walker.going.size and walker.walk(self.steps, [span], noise, tick)):
                    return FinePaths(edges, highest, when, seen)
                when[walker.highest > highest] = span.t_next
                highest = np.maximum(highest, walker.highest)
            seen = np.maximum(seen, walker.height)
        return FinePaths(edges, highest, when, seen)


def _refined(nodes: Array) -> Array:
    """Each step is halved, and again until it is short beside T and beside its own time."""
    T, edges, too_long = nodes[-1], nodes, np.ones(len(nodes) - 1, bool)
    while too_long.any():
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[too_long] / 2)
        too_long = np.diff(edges) > np.clip(edges[:-1] / FINE_GRADE, SHORTEST * T, T / FINE_STEPS)
    return edges
