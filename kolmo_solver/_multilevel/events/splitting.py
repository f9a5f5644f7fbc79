"""Splitting, or subset simulation (Au and Beck 2001), on the unit normals z that drive a path.

A path's score is its height above the level. In each stage a group keeps its best paths, and
refills itself by preconditioned Crank-Nicolson moves,

    z -> sqrt(1 - size^2) z + size * (fresh normals).

These leave the normal law unchanged, and are accepted only if the score stays above the cut. A
path's weight is the product of the shares that were kept before it, over the size of the group.

Groups are independent, but walk side by side, since short arrays are slow.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Flags
from ..._jit import compiled
from ..._sampling.blocks import draw
from ..._sampling.runner import Tick
from ..._stepping.schedule import Schedule
from ..._stepping.steps import POSTPROCESSED, Steps, Walker
from .passage import StoppedWalker
from .question import Question

GROUP = 1000  # paths
SURVIVORS = 200  # of those, in each stage: near the least variance for the work
LEAST_SURVIVORS = 10  # with fewer above the cut, the others are tied, and the score is flat
FIRST_MOVE = 0.6  # the size of the first moves
ACCEPTED = 0.3  # of the moves, to which their size is tuned


class Unstable(ArithmeticError):
    """A path or its score was not finite."""


class Group(NamedTuple):
    """A weighted sample of the noise: the last stage, then the paths that the last cuts dropped.

    The paths nearest to the event come first, since a pair's checks watch its first paths.
    """

    noise: Array  # (steps, d, n)
    weights: Array
    scores: Array
    stages: int
    flat: bool

    @property
    def probability(self) -> float:
        return float(self.weights @ (self.scores >= 0))


@dataclass(frozen=True)
class Splitting:
    question: Question
    steps: Steps
    schedule: Schedule  # of one stretch
    floor: float  # a probability below which a group goes no further
    moves: int  # between one path of a refill and the next
    near_stages: int  # whose dropped paths a group keeps

    def walker(self, n: int) -> Walker:
        x = np.repeat(self.question.problem.start, n, axis=1)
        if self.question.event.at_any_time:
            return StoppedWalker(self.question, POSTPROCESSED, x)
        return Walker(self.question.problem, POSTPROCESSED, x)

    def groups(self, rng: np.random.Generator, count: int, tick: Tick) -> list[Group]:
        noise = np.empty((self.schedule.steps, self.question.problem.sde.d, count * GROUP))
        draw(rng, noise.reshape(-1))
        scores = self._scores(noise, tick)
        shares, sizes = np.ones(count), np.full(count, FIRST_MOVE)
        dropped: list[deque[tuple[Array, ...]]] = [deque(maxlen=self.near_stages) for _ in shares]
        going, done, stage = list(range(count)), {}, 0
        while going:
            seeds, cuts = [], []
            for k, paths in zip(
                going.copy(), np.arange(len(scores)).reshape(-1, GROUP), strict=True
            ):
                cut = np.sort(scores[paths])[-SURVIVORS - 1]
                kept = paths[scores[paths] > cut]
                ends = cut >= 0 or len(kept) < LEAST_SURVIVORS or shares[k] < self.floor
                out = paths if ends else np.setdiff1d(paths, kept)
                part = noise.take(out, axis=2), np.full(len(out), shares[k] / GROUP), scores[out]
                if ends:
                    arrays = (np.concatenate(a, -1) for a in zip(part, *dropped[k], strict=True))
                    done[k] = Group._make([*arrays, stage, cut < 0 and len(kept) < LEAST_SURVIVORS])
                    dropped[k].clear()
                    going.remove(k)
                else:
                    dropped[k].appendleft(part)
                    shares[k] *= len(kept) / GROUP
                    # Ties leave a few less than SURVIVORS, so some start two chains.
                    seeds.append(np.resize(rng.permutation(kept), SURVIVORS))
                    cuts.append(cut)
            if going:
                chains, heights = noise.take(np.ravel(seeds), axis=2), scores[np.array(seeds)]
                refilled = self._refill(rng, chains, heights, np.array(cuts), sizes[going], tick)
                noise, scores, sizes[going] = refilled
            stage += 1
        return [done[k] for k in range(count)]

    def _refill(
        self,
        rng: np.random.Generator,
        chains: Array,
        heights: Array,
        cuts: Array,
        sizes: Array,
        tick: Tick,
    ) -> tuple[Array, Array, Array]:
        """Each kept path starts a chain, and a group is its chains. Heights have a row a group."""
        steps, d, _ = chains.shape
        noise = np.empty((steps, d, len(cuts), GROUP // SURVIVORS, SURVIVORS))
        scores, proposal = np.empty(noise.shape[2:]), np.empty_like(chains)
        rows = chains.reshape(steps * d, -1), proposal.reshape(steps * d, -1)
        for link in range(GROUP // SURVIVORS):
            for _ in range(self.moves if link else 0):
                _crank_nicolson(rng, *rows, np.repeat(sizes, SURVIVORS))
                proposed = self._scores(proposal, tick).reshape(heights.shape)
                accepted = proposed > cuts[:, None]
                _accept(*rows, accepted.ravel())
                heights = np.where(accepted, proposed, heights)
                sizes = np.minimum(sizes * np.exp(accepted.mean(axis=1) - ACCEPTED), 1)
            noise[:, :, :, link], scores[:, link] = chains.reshape(steps, d, -1, SURVIVORS), heights
        return noise.reshape(steps, d, -1), scores.ravel(), sizes

    def _scores(self, noise: Array, tick: Tick) -> Array:
        walker = self.walker(noise.shape[2])
        if not walker.walk(self.steps, self.schedule.spans(0), iter(noise), tick):
            raise Unstable
        if isinstance(walker, StoppedWalker):
            return walker.highest
        scores = self.question.height(self.schedule.T, walker.state())
        if np.isnan(scores).any():
            raise Unstable
        return scores


@compiled
def _crank_nicolson(rng: np.random.Generator, chains: Array, proposal: Array, sizes: Array) -> None:
    rest = np.sqrt(1 - sizes**2)
    for i in range(len(chains)):
        for p in range(len(sizes)):
            proposal[i, p] = rest[p] * chains[i, p] + sizes[p] * rng.standard_normal()


@compiled
def _accept(chains: Array, proposal: Array, accepted: Flags) -> None:
    for i in range(len(chains)):
        for p in range(len(accepted)):
            chains[i, p] = proposal[i, p] if accepted[p] else chains[i, p]
