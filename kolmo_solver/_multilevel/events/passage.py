"""First passage: paths that stop when f reaches the level, and the samples that they give.

Each path carries its chance of having survived, instead of drawing a crossing:

    sample = sum over the steps of survival * chance * value(crossing)  +  survival * value(end).

So the two paths of a pair give close samples even if only one of them lands beyond the level.
"""

from typing import Any

import numpy as np

from ..._checks import Array, Flags, Indices
from ..._direct.batch import Batch, Miscount, Noise, Stops, Tally
from ..._direct.pairs import COMPARED_PATHS
from ..._equation.problem import Problem
from ..._jit import compiled
from ..._stepping.schedule import Span
from ..._stepping.steps import Scheme, Step, Walker
from .crossing import Crossing
from .question import Exceeding, Question
from .resolution import (
    LEAST_JOLT,
    MOST_SPURIOUS,
    History,
    has_relaxed,
    is_growing,
    is_thin,
    miscounts,
)

# Measuring s takes calls of f, so it is done only where a b < NEAR_LEVEL * (a rough s^2).
# Elsewhere the chance is below e^-10. The rough s^2 is the largest square of f's recent steps, each
# multiplied by FADING for every step since.
NEAR_LEVEL, FADING = 5, 0.9
TIMES = 9  # in a step, at which a moving level may be crossed
BISECTIONS = 12  # which put its state beyond the level by a thousandth of a step's move
WAITING = 100_000  # numbers in the states of crossings that are handed over together


class StoppedWalker(Walker):
    """Paths that stop at the first step at which f is at or above the level.

    Splitting needs no more than this. A BridgeWalker also counts crossings between the steps.
    """

    def __init__(self, question: Question, scheme: Scheme, x: Array) -> None:
        super().__init__(question.problem, scheme, x)
        self.question = question
        self.live = ~(question.height(0.0, self.state()) >= 0)
        self.going = np.flatnonzero(self.live)  # the same, as indices
        self.height = np.full(x.shape[1], -np.inf)  # of f above the level, after the last step
        self.highest = self.height.copy()  # after the start

    def step(self, step: Step, span: Span, spread: Array, normals: Array) -> bool:
        if not self.going.size:
            return True
        if not super().step(step, span, spread, normals):
            return False
        x, level = self.state(), self.question.event.level_at(span.t_next)
        (f,) = self._among_all(self.question.f(self._of_the_live(x))[None])
        self._inspect(span, x, f, level)
        for date in self.question.dates_at(span.t_next):
            self._stop_on(date)
            level = min(level, self.question.event.level_at(date))
        defined, left = _stop(f, level, self.height, self.highest, self.live)
        if left < self.going.size:
            self.going = np.flatnonzero(self.live)
        return defined

    def _inspect(self, span: Span, x: Array, f: Array, level: float) -> None:
        """At the new states, before any path is stopped. `level` is that at the end of the step."""

    def _stop_on(self, date: float) -> None:
        """After a step that ends at a break, at which the level may have a value of its own."""

    def _drift(self, t: float) -> Array:
        """A path that has stopped calls no drift. Beyond the level, the drift need not exist."""
        b = self.problem.drift_at(t, self.to_user(self._of_the_live(self.scratch)))
        b = self._among_all(b)
        if self.b is not None and not np.isfinite(b.sum()):
            beyond = self.question.height(t, self.to_user(self.x)) >= 0
            b = np.where(beyond & ~np.isfinite(b), self.b, b)
        return b

    def _of_the_live(self, x: Array) -> Array:
        return x if self.going.size == self.live.size else x.take(self.going, axis=1)

    def _among_all(self, values: Array) -> Array:
        """A column for each path, from one for each live path. The others get 0."""
        n = self.live.size
        return values if self.going.size == n else _scattered(values, self.going, n)


@compiled
def _scattered(values: Array, columns: Indices, n: int) -> Array:
    result = np.zeros((len(values), n))
    for a in range(len(values)):
        for k in range(len(columns)):
            result[a, columns[k]] = values[a, k]
    return result


@compiled
def _stop(f: Array, level: float, height: Array, highest: Array, live: Flags) -> tuple[bool, int]:
    """Returns whether f is defined on every path that was live, and how many are left."""
    defined, left = True, 0
    for p in range(len(f)):
        if live[p]:
            defined &= not np.isnan(f[p])
            height[p] = f[p] - level
            highest[p] = max(highest[p], height[p])
            live[p] = not f[p] >= level
            left += live[p]
    return defined, left


class BridgeWalker(StoppedWalker):
    """Paths that also count their chance of crossing between the steps."""

    def __init__(self, question: Question, scheme: Scheme, x: Array, judged: bool) -> None:
        super().__init__(question, scheme, x)
        n, self.judged = x.shape[1], judged
        self.last = self.state().copy()  # at the last step, as is f
        self.origin, self.f = self.last.copy(), question.f(self.last)
        self.rough = np.full(n, np.inf)  # s^2, for a unit of noise
        self.earlier_gap = np.full(n, -np.inf)  # to the level, a step before `last`
        self.history = History(n)
        self.total = np.zeros((question.problem.m, n))  # of chance * value
        self.waiting: list[tuple[Any, ...]] = []
        self._stop_on(0.0)

    def values(self, t: float) -> Array:
        """Of shape (observables, n)."""
        self._stop_on(t)
        self._hand_over()
        survival = self.history.survival
        if self.question.event.value is None:
            return 1 - survival[None]
        going = np.flatnonzero(survival)
        values = self.total.copy()
        if going.size:
            missed = np.full(going.size, t), self.last[:, going], np.zeros(going.size, bool)
            values[:, going] += survival[going] * self.question.value(*missed)
        return values

    def _stop_on(self, date: float) -> None:
        """Stop the paths that start beyond the level, or below which it drops at just this time."""
        survival = self.history.survival
        paths = np.flatnonzero((self.f >= self.question.event.level_at(date)) & (survival > 0))
        if paths.size:
            hit = np.full(paths.size, date), self.last[:, paths], np.ones(paths.size, bool)
            self.total[:, paths] += survival[paths] * self.question.value(*hit)
            survival[paths], self.live[paths] = 0, False
            self.going = np.flatnonzero(self.live)

    def _inspect(self, span: Span, x: Array, f: Array, level: float) -> None:
        crossings, sde, history = self.question.crossings, self.problem.sde, self.history
        before = self.question.event.level_at(span.t)
        history.first_step = min(history.first_step, span.t_next)
        noise = span.h**0.5 * np.ravel(sde._sigma_at(span.middle) if callable(sde.sigma) else 1.0)
        unit = float(np.max(noise)) ** 2 + 1e-300
        if crossings.has_slope:
            paths = _near(self.f, f, before, level, unit, self.rough, self.live)
        else:
            paths = self.going
        if paths.size:
            a, b = before - self.f[paths], level - f[paths]
            start, end = self.last.take(paths, axis=1), x.take(paths, axis=1)
            if crossings.has_slope:
                nearer = np.where((0 < b) & (b < a), end, start)
                crossing = crossings.bridge(nearer, a, b, noise)
                variance = crossing.rise**2
                rough = self.rough[paths]
                self.rough[paths] = np.maximum(np.where(rough < np.inf, rough, 0), variance / unit)
                if self.judged:
                    history.note_peaks(
                        span.t, paths, self.earlier_gap[paths] - a, a, b - a, variance
                    )
                    between = start + np.nan_to_num(a / (a + b)).clip(0, 1) * (end - start)
                    dips = level - self.question.f(between) < np.minimum(a, b) / 2
                    went_by = dips & (np.minimum(a, b) > 0)
                    history.passed += float(history.survival[paths] @ went_by)
            else:
                crossing = crossings.shifted(end, a, b, level, noise)
            history.landed += float(history.survival[paths] @ ((a <= 0) | (b <= 0)))
            if self.judged and (beyond := paths[b <= 0]).size:
                is_spurious = self._spurious(span, beyond, x, level)
                history.spurious[beyond] = history.survival[beyond] * is_spurious
            self._count(span, paths, crossing, start, end, f[paths], noise)
        if self.judged:
            self.earlier_gap = before - self.f
            history.shares.append((span.t_next, 1 - history.survival.sum() / len(f)))
        self.last[:], self.f = x, f

    def _spurious(self, span: Span, paths: Indices, x: Array, level: float) -> Flags:
        """Which of these paths are beyond the level only because a step was unstable.

        The correction of a stable step is a small part of its move; an unstable one's is not. Nor
        is that of a true blow-up, but there the drift goes on pushing the same way, and harder.
        """
        start, end = self.last.take(paths, axis=1), x.take(paths, axis=1)
        spread = self.last.take(self.going[:COMPARED_PATHS], axis=1).std(axis=1, keepdims=True)
        usual = spread + LEAST_JOLT * np.abs(end - self.origin.take(paths, axis=1))
        correction = self.to_user(self.correction.take(paths, axis=1))
        if not (jolted := np.abs(correction) > usual).any():
            return np.zeros(len(paths), bool)
        goes_on = span.h * self.problem.drift_or_nan(span.t_next, end) / correction >= 1
        is_blow_up = (goes_on | ~jolted).all(axis=0)
        return ~is_blow_up & (self.question.f(np.where(jolted, start, end)) < level)

    def _count(
        self,
        span: Span,
        paths: Indices,
        crossing: Crossing,
        start: Array,
        end: Array,
        f: Array,
        noise: Array,
    ) -> None:
        """`f` is that at the end."""
        time, event = span.t + crossing.when * (span.t_next - span.t), self.question.event
        mass = self.history.survival[paths] * crossing.chance
        if event.value is not None or self.judged:
            level = np.full(len(paths), event.level_at(span.t_next))
            landed = f >= level
            if callable(event.level):  # it is called a few times in the step, not for every path
                times = np.linspace(span.t, span.t_next, TIMES)
                nearest = np.rint(crossing.when * (TIMES - 1)).astype(int)
                levels = np.array([event.level_at(t) for t in times.tolist()])
                nearest[landed & (f < levels[nearest])] = -1
                time, level = times[nearest], levels[nearest]
            x = np.where(landed, end, start + crossing.when * (end - start))
            noises = np.broadcast_to(noise[:, None], (len(noise), len(paths)))
            entry = paths, mass, time, level, start, x, crossing.towards, crossing.rise, noises
            counts = np.flatnonzero(mass > 0)
            self.waiting.append(tuple(array.take(counts, axis=-1) for array in entry))
            if len(self.waiting) * start.size > WAITING:
                self._hand_over()
        self.history.cross(paths, crossing.chance, time)
        self.live[paths] = self.history.survival[paths] > 0

    def _hand_over(self) -> None:
        """Place the crossings that wait on the level: for `value`, and to see if they are real."""
        entries, self.waiting = [entry for entry in self.waiting if entry[0].size], []
        if not entries:
            return
        columns = (np.concatenate(column, axis=-1) for column in zip(*entries, strict=True))
        paths, mass, time, level, start, x, towards, rise, noise = columns
        crossings, n = self.question.crossings, len(self.live)
        beyond, placed = crossings.beyond(x, towards, rise, level, noise)
        inner, outer = crossings.onto(level, start, beyond, BISECTIONS)
        if self.judged:
            self.history.unplaced += np.bincount(paths, mass * ~placed, n)
            repelled = crossings.is_repelled(self.t, inner, outer, noise)
            self.history.repelled += np.bincount(paths, mass * repelled, n)
        if self.question.event.value is not None:
            values = mass * self.question.value(time, outer, np.ones(len(paths), bool))
            self.total += [np.bincount(paths, row, n) for row in values]


class Passage(Batch):
    def __init__(self, question: Question, problem: Problem, noise: Noise) -> None:
        super().__init__(problem, noise)
        self.question = question

    def walker(self, scheme: Scheme, x: Array, judged: bool = False) -> BridgeWalker:
        return BridgeWalker(self.question, scheme, x, judged)

    def observe(self, walker: Walker, t: float) -> Array:
        assert isinstance(walker, BridgeWalker)
        return walker.values(t)

    def miscounts_of(self, coarse: Walker, fine: Walker) -> Array:
        assert isinstance(coarse, BridgeWalker) and isinstance(fine, BridgeWalker)
        return miscounts(coarse.history, fine.history, max(coarse.t, fine.t))

    def conclude(self, tally: Tally, *walkers: Walker) -> None:
        """Judge a pair's steps, and note when the paths stop, so that the mesh can follow."""
        coarse, fine = walkers[0], walkers[-1]
        if coarse is fine:
            return
        assert isinstance(coarse, BridgeWalker) and isinstance(fine, BridgeWalker)
        miscount = self.miscounts_of(coarse, fine).mean(axis=1)
        tally.pair.diverged |= (
            bool(miscount[Miscount.SPURIOUS] > MOST_SPURIOUS)
            or is_growing(coarse.history, fine.history, max(coarse.t, fine.t))
            or has_relaxed(coarse.history, fine.history)
        )
        tally.pair.misses_crossings = is_thin(fine.history)
        at_stake = 1 if self.question.event.value is None else tally.phi_tails.range
        tally.event.miscounts = miscount[:, None, None] * at_stake
        last = np.inf if fine.going.size else fine.t
        times, shares = np.transpose(
            [*fine.history.shares, (fine.t, 1 - fine.history.survival.mean())]
        )
        tally.event.stops = Stops(fine.history.median_time(), last, times, shares, len(fine.live))


def new_batch(question: Question, problem: Problem, noise: Noise) -> Batch:
    return (Passage if question.event.at_any_time else Exceeding)(question, problem, noise)


@compiled
def _near(
    f0: Array, f1: Array, level0: float, level1: float, unit: float, rough: Array, live: Flags
) -> Indices:
    """The live paths that may have crossed in this step. It updates their rough s^2 / unit."""
    paths, count = np.empty(len(live), np.int64), 0
    for p in range(len(live)):
        if live[p]:
            a, b = level0 - f0[p], level1 - f1[p]
            rough[p] = max(FADING * rough[p], (f1[p] - f0[p]) ** 2 / unit)
            if a <= 0 or b <= 0 or a * b < NEAR_LEVEL * unit * rough[p]:
                paths[count] = p
                count += 1
    return paths[:count]
