"""A Source whose samples are whole groups of splitting.

Splitting is costly, so it is done on level 0 alone. It leaves a weighted sample of the noise in and
near the event. A Brownian bridge fills that noise in to the steps of any term, and the term's
weighted mean over the group is one sample.

This is right if the finer steps meet the event only on noise within that sample. The paths of its
earliest stage, which lie furthest from the event, are its edge. If they carry a share of the
probability that matters, more may lie beyond them, and level 0 is made finer.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._checks import Array
from ..._direct.batch import Batch, Noise, Tally
from ..._direct.pairs import Pair
from ..._equation.problem import Problem
from ..._machine import memory_limit
from ..._sampling.blocks import Blocks, Stream, generator, normals
from ..._sampling.runner import Job, Run, Tick
from ..._stepping.steps import Scheme, Walker
from ..answer import Tolerance
from ..sampler import Sampler
from ..sobol import Base
from ..source import SETS, Hierarchy, Source
from ..table import BASE, Term
from .passage import Passage, new_batch
from .question import Question
from .splitting import GROUP, SURVIVORS, Group, Splitting, Unstable

MOVES = 4  # with fewer, a group's paths are such near copies that its probability is heavy-tailed
FEW_MOVES = 2  # are enough for a correction, which is a small share of that probability
NEAR_STAGES = 3  # in a group's sample, besides the last. The first of them is its far edge.
MOST_AT_EDGE = 0.1  # of the tolerance, for the probability at the edge; far less lies beyond it
# Finer steps that keep less than this share of level 0's probability meet the event in another way.
LEAST_RETAINED = 0.1
FIRST_GROUPS = 6  # of a correction; a base begins with as many as it would have Sobol sets
TOGETHER = 16  # groups in a block, at most
BLOCK_NUMBERS = 8e6  # normals of a block's groups, unless one alone has more
MOST_GROUP_NORMALS = 4e7  # normals of one group
COPIES = 8  # of its noise, that a group holds at its fullest
HEAVY_TAIL = (
    "A few groups of splitting carry the mean, so f says little of how near a path is to the "
    "event. Raise max_seconds, or choose an f with the same event that rises steadily along the "
    "way to it."
)

PILOT_GROUPS = 4  # two to aim a shift, and two to judge it
MOST_RETURNED_PATHS, MOST_RETURNED_NUMBERS = 100, 2e6  # of the event's paths in a result: 16 MB


class TooLarge(MemoryError):
    """Splitting cannot hold the noise of a group's paths."""


def blocks_of(groups: int, numbers: int) -> Blocks:
    """For groups whose paths each take so many normals."""
    if GROUP * numbers > min(MOST_GROUP_NORMALS, memory_limit() / (8 * COPIES * 2)):
        raise TooLarge(
            f"the noise of {GROUP:,} paths, at {numbers:,} numbers each, is too large for "
            "splitting to hold"
        )
    together = min(max(BLOCK_NUMBERS // (GROUP * numbers), 1), TOGETHER)
    count = math.ceil(groups / together)
    return Blocks(groups, count + count % 2 * (groups > FIRST_GROUPS and count < groups))


@dataclass(frozen=True, kw_only=True)
class Groups(Source):
    question: Question
    floor: float  # see Splitting

    @classmethod
    def of(cls, question: Question, floor: float, stages: float) -> "Groups":
        dropped = 1 - SURVIVORS / GROUP
        return cls(
            question=question,
            floor=floor,
            batch=partial(new_batch, question),
            weighted=True,
            heavy_tail=HEAVY_TAIL,
            sample_size=GROUP,
            effort=1 + NEAR_STAGES * dropped,
            search=1 + MOVES * dropped * stages,
            least_base=SETS * GROUP,
        )

    def job(
        self,
        hierarchy: Hierarchy,
        term: Term,
        paths: int,
        drawn: int,
        plain_paths: float,
        tick: Tick,
    ) -> tuple[Job[Tally], int]:
        is_base, steps = term.kind == BASE, hierarchy.steps
        groups = max(math.ceil(paths / GROUP), 2 if drawn else SETS if is_base else FIRST_GROUPS)
        blocks = blocks_of(groups, hierarchy.schedule.steps * hierarchy.problem.sde.d)
        moves = MOVES if is_base else FEW_MOVES
        splitting = Splitting(
            self.question, steps, hierarchy.schedule, self.floor, moves, NEAR_STAGES
        )
        sampled = (hierarchy.base if is_base else hierarchy.pair)(term, self.batch)
        return _Groups(splitting, sampled, blocks, hierarchy.seed, (*term, drawn)), blocks.count

    def is_too_coarse(self, tally: Tally, tolerance: Tolerance) -> bool:
        p = tally.phi.mean
        return not (tally.stable and tally.event.at_edge * p <= MOST_AT_EDGE * tolerance.at(p, p))


@dataclass(frozen=True)
class _Groups:
    splitting: Splitting
    sampled: Pair | Base
    blocks: Blocks  # of groups
    seed: int
    stream: tuple[int, ...]  # the term, and its groups before these

    def __call__(self, block: int, tick: Tick) -> Tally:
        n, schedule = self.blocks.size(block), self.splitting.schedule
        rng = generator(self.seed, Stream.GROUPS, *self.stream, schedule.steps, block)
        try:
            groups = self.splitting.groups(rng, n, tick)
        except Unstable:
            return Tally.empty(n, n, schedule, 1).broken(schedule.T)
        batch = partial(_Replay, self.splitting.question, groups, rng)
        return replace(self.sampled, batch=batch).sample(
            rng, sum(len(g.weights) for g in groups), tick
        )


class _Replay(Batch):
    """Paths on the noise with which groups have ended. A sample is one group's probability."""

    def __init__(
        self,
        question: Question,
        groups: list[Group],
        rng: np.random.Generator,
        problem: Problem,
        noise: Noise,
    ) -> None:
        self.problem, self.groups, self.samples = problem, groups, len(groups)
        self.paths = new_batch(question, problem, noise)
        self.normals = self._refined(rng, noise.steps // len(groups[0].noise))
        self.weights = np.concatenate([group.weights for group in groups])
        self.firsts = np.cumsum([0, *(len(group.weights) for group in groups[:-1])])
        edges = [(g.weights == g.weights[-1]) & (g.stages > NEAR_STAGES) for g in groups]
        self.edge, self.mass = np.concatenate(edges), np.zeros(len(self.weights))

    def _refined(self, rng: np.random.Generator, parts: int) -> Iterator[Array]:
        """For each step's z, so many independent normals whose sum is sqrt(parts) z."""
        for step in zip(*(group.noise for group in self.groups), strict=True):
            z = np.concatenate(step, axis=1)
            rest = parts**0.5 * z
            for left, fresh in zip(range(parts, 0, -1), normals(rng, parts, *z.shape), strict=True):
                part = rest / left + (1 - 1 / left) ** 0.5 * fresh  # a Brownian bridge
                rest -= part
                yield part

    def walker(self, scheme: Scheme, x: Array, judged: bool = False) -> Walker:
        return self.paths.walker(scheme, x, judged)

    def observe(self, walker: Walker, t: float) -> Array:
        (mass,) = self.weights * self.paths.observe(walker, t)
        self.mass = np.maximum(self.mass, mass)  # of the two walkers of a pair
        return np.add.reduceat(mass, self.firsts)[None]

    def conclude(self, tally: Tally, *walkers: Walker) -> None:
        tally.event.at_edge = float(self.mass @ self.edge / (self.mass.sum() + 1e-300))
        tally.pair.diverged |= tally.phi.mean.item() < LEAST_RETAINED * np.mean(
            [g.probability for g in self.groups]
        )
        # Plain paths have shown growth and relaxation, but not what happens only near the event.
        if isinstance(self.paths, Passage) and len(walkers) == 2:
            miscounts = self.paths.miscounts_of(*walkers) @ self.weights / self.samples
            tally.event.miscounts = miscounts[:, None, None]


@dataclass(frozen=True)
class Pilot:
    """The first groups of splitting: how rare the event is, and how it happens."""

    splitting: Splitting
    groups: list[Group]  # with only the event's paths

    @classmethod
    def of(cls, question: Question, levels: Sampler, level: int, floor: float, run: Run) -> "Pilot":
        """On this level, or the first finer one that is stable on the way to the event."""
        schedule = levels.schedule.refined(2**level)
        splitting = Splitting(question, levels.steps, schedule, floor, FEW_MOVES, near_stages=0)
        blocks = blocks_of(PILOT_GROUPS, schedule.steps * question.problem.sde.d)
        try:
            return cls(
                splitting, run.total(_PilotJob(splitting, blocks, levels.seed), blocks.count)
            )
        except Unstable:
            return cls.of(question, levels, level + 1, floor, run)

    @property
    def probability(self) -> float:
        return float(np.mean([group.probability for group in self.groups]))

    def paths(self, tick: Tick) -> tuple[Array, Array]:
        """Times, and distinct paths of the event of shape (paths, times, d)."""
        noise = np.concatenate([group.noise for group in self.groups], axis=2)
        distinct = np.sort(np.unique(noise[0, 0], return_index=True)[1])
        room = MOST_RETURNED_NUMBERS // ((len(noise) + 1) * noise.shape[1])
        count = int(min(MOST_RETURNED_PATHS, room, len(distinct)))
        chosen = iter(
            noise.take(distinct[np.linspace(0, len(distinct) - 1, count).astype(int)], axis=2)
        )
        walker = self.splitting.walker(count)
        times, states = [0.0], [walker.state().copy()]
        for span in self.splitting.schedule.spans(0):
            walker.walk(self.splitting.steps, [span], chosen, tick)
            times.append(span.t_next)
            states.append(walker.state().copy())
        return np.array(times), np.transpose(states, (2, 0, 1))


@dataclass(frozen=True)
class _PilotJob:
    splitting: Splitting
    blocks: Blocks
    seed: int

    def __call__(self, block: int, tick: Tick) -> list[Group]:
        rng = generator(self.seed, Stream.FIRST_GROUPS, block)
        groups = self.splitting.groups(rng, self.blocks.size(block), tick)
        return [Group._make([*(a[..., g.scores >= 0] for a in g[:3]), *g[3:]]) for g in groups]
