"""The first groups of splitting: how rare the event is, and how it happens."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._sampling.blocks import Blocks
from ..._sampling.runner import Run, Tick
from ..._sampling.streams import Stream, generator
from ..sampler import Sampler
from .groups import FEW_MOVES, blocks_of
from .question import Question
from .splitting import Group, Splitting, Unstable

PILOT_GROUPS = 4  # two to aim a shift, and two to judge it
MOST_RETURNED_PATHS, MOST_RETURNED_NUMBERS = 100, 2e6  # of the event's paths in a result: 16 MB


@dataclass(frozen=True)
class Pilot:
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
