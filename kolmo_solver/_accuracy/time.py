"""Assumption: the steps resolve the equation in time.

No comparison of steps can show this. Three of them in a row may count the same area for a pulse, or
meet a wave at its crests alone, and agree. So the inputs (the drift, sigma and a moving level) are
sampled at many more times than the steps use.

Time is cut into intervals of four steps. What the steps miss is the difference between the samples
and the polynomial through the interval's five nodes. inputs.py turns that into a displacement D of
the state, in which misses of both signs cancel, and a stiff mode forgets them. While D is too
large, the worst intervals are cut: at a jump if they have one, and else in the middle.

A spread is a standard deviation of the state, the unit of D.

The last three functions are about rotation. If A turns the state a whole number of times in a step,
that step and all longer ones see no turn. So they count the steps that it takes to see each turn.
"""

import itertools
import math
from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import exprel

from .._checks import Array
from .._equation.problem import Problem
from .._jit import compiled
from .inputs import LEAST_SPREAD, Inputs

# Numbers of samples are prime, so that no round period of the input is a multiple of their spacing.
SAMPLES = 20_011  # they meet any pulse longer than T / 20,000
MARGIN = 1e-13  # in T: how well a jump is located, and how far from it the drift is taken
MOST_INTERVALS = 200_000  # that may be added; a first round of paths would then take minutes
# However loose the tolerance, D may not exceed this share of a spread, plus this share of the whole
# displacement by the inputs. Beyond that, the paths may be in quite another place, and phi's
# standard deviation says nothing of the error.
OF_THE_SPREAD, OF_THE_MOVE = 0.03, 0.003
WORST = 1 / 4  # intervals with this share of the largest miss, or more, are cut in the same round
JUMP = 1 / 5  # of an interval's total variation: a smaller jump is one of many, and is not located

PARTS = 4  # steps of an interval
NODES = np.linspace(0, 1, PARTS + 1)
# where an interval without samples is probed; no simple fractions
PROBE_PLACES = np.array([0.118, 0.618])
_COEFFICIENTS = np.linalg.inv(np.vander(NODES))

MOST_TURN = 1.5  # radians in one step
TRIAL_SCALES = 1, 3, 10  # of the trial states, to meet a drift that acts only far out, like a wall
MOST_BEND = 0.1  # of the spread of f: how far it may leave a straight line within a step
ROTATES_TOO_FAST = "A rotates the state faster than the drift is evaluated"


Memory = Callable[[Array], Array]  # the share of an error at each time that is left when phi is due
_Piece = tuple[float, float, Array]  # an interval's ends, and the states for its drift


@dataclass(frozen=True)
class Mesh:
    edges: Array
    jumps: list[float] = field(default_factory=list)  # the edges at which an input jumps
    missed: float = 0.0  # the furthest that what its steps miss moves the state, in spreads
    margin: float = 0.0  # see MARGIN
    narrowest: float = math.inf  # of the intervals that were made by halving


@dataclass
class _Interval:
    start: float
    end: float
    states: Array  # on which the drift is taken
    times: Array  # of its nodes and samples, sorted
    rows: Array  # the inputs at those times
    missed: Array  # D at its end, from its own misses alone
    peak: float  # the greatest length of that D within it, as far as it is remembered
    can_cut: bool = True


@dataclass(frozen=True)
class _Samples:
    """The inputs at many times from 0 to T. They show what the steps of any interval miss."""

    inputs: Inputs
    times: Array
    rows: Array  # the inputs at those times
    scale: Array  # for each column, the factor that puts it in spreads
    most_missed: float  # the largest D that is allowed at any tolerance
    margin: float  # see MARGIN
    memory: Memory

    @classmethod
    def of(cls, inputs: Inputs, pieces: list[_Piece], count: int, memory: Memory) -> "_Samples":
        """At `count` equally spaced times, and on either side of each break."""
        T = pieces[-1][1]
        margin, grid = MARGIN * T, T * (np.arange(count) + PROBE_PLACES[1]) / count
        beside_breaks = np.add.outer(inputs.problem.sde.breaks, [-2 * margin, 2 * margin])
        times = np.union1d(grid, beside_breaks[(0 < beside_breaks) & (beside_breaks < T)])
        rows = np.zeros((len(times), len(inputs.rates)))
        for start, end, states in pieces:
            inside = slice(*np.searchsorted(times, [start, end]))
            if inside.stop > inside.start:
                rows[inside] = inputs.at(times[inside].tolist(), states)
        # How far the inputs' whole variation in time moves the state.
        finite = np.nan_to_num(rows, posinf=0, neginf=0)
        variation = np.abs(finite - np.median(finite, axis=0)).mean(axis=0)
        moves = T * exprel(-inputs.rates * T) * variation
        # A mode has no spread if it has no noise, or if no step met the input that moves it. Its
        # unit is then a small share of that move.
        scale = 1 / np.maximum(LEAST_SPREAD * moves, 1)
        most_missed = OF_THE_SPREAD + OF_THE_MOVE * float(np.linalg.norm(scale * moves))
        return cls(inputs, times, rows, scale, most_missed, margin, memory)

    def interval(
        self, start: float, end: float, states: Array, jumps: Sequence[float]
    ) -> _Interval:
        """Sample the inputs at the interval's nodes, and weigh what their polynomial misses."""
        width = end - start
        own = start + width * NODES
        own[0] += self.margin * _is_jump(jumps, start)
        own[-1] = end - self.margin * _is_jump(jumps, end)
        inside = slice(*np.searchsorted(self.times, own[[0, -1]]))
        if inside.stop - inside.start < len(PROBE_PLACES):
            own = np.append(own, start + width * PROBE_PLACES)
        times = np.append(own, self.times[inside])
        rows = np.vstack([self.inputs.at(own.tolist(), states), self.rows[inside]]) * self.scale
        # An input that fails at a node tells nothing, since no path need be in these states then.
        # One that fails only between the nodes has a hole, which counts as a jump to 0.
        rows[:, ~np.isfinite(rows[: PARTS + 1]).all(axis=0)] = 0
        rows[~np.isfinite(rows)] = 0

        order = np.argsort(times, kind="stable")
        samples = order[order > PARTS]
        places = (times[samples] - start) / width
        errors = rows[samples] - np.vander(places, PARTS + 1) @ _COEFFICIENTS @ rows[: PARTS + 1]
        errors[np.abs(errors) <= 1e-10 * np.abs(rows).max(axis=0)] = 0  # rounding
        durations = width * np.diff([0, *(places[1:] + places[:-1]) / 2, 1])[:, None]
        moves = errors * durations * exprel(-self.inputs.rates * durations)
        missed, lengths = _accumulate(moves, durations[:, 0].copy(), self.inputs.rates)
        peak = float(lengths.max() * self.memory(np.array(end)))
        if width < 1000 * self.margin:  # a singularity: it can be cut no finer
            missed, peak = 0 * missed, 0.0
        return _Interval(start, end, states, times[order], rows[order], missed, peak)

    def jump_in(self, interval: _Interval) -> float | None:
        """The time of a jump in this interval, if it has a large one.

        The largest change between two samples is bisected. Across a jump it keeps its size, while
        that of a smooth function halves.
        """
        changes = np.abs(np.diff(interval.rows, axis=0))
        i, column = np.unravel_index(np.argmax(changes / (1 + self.inputs.rates)), changes.shape)
        if changes[i, column] < JUMP * changes[:, column].sum():
            return None
        early, late = interval.times[i : i + 2].tolist()
        before, after = interval.rows[i : i + 2, column]
        # A jump often lies at a node, since both are round times. So try beside the nodes first.
        guesses = [late - self.margin / 3, early + self.margin / 3]
        while late - early > self.margin / 2:
            middle = guesses.pop() if guesses else (early + late) / 2
            value = self.inputs.at([middle], interval.states)[0, column] * self.scale[column]
            value = value if math.isfinite(value) else 0.0
            if abs(value - before) > abs(after - value):
                late, after = middle, value
            else:
                early, before = middle, value
            if not changes[i, column] / 3 <= abs(after - before) <= 1000 * changes[i, column]:
                return None  # it is smooth here, or has a pole
        edge = min(interval.start, interval.end, key=lambda t: abs(t - late))
        return edge if abs(edge - late) <= 3 * self.margin else late


@dataclass
class Scan:
    """The intervals from 0 to T, which are cut until their steps miss little enough."""

    samples: _Samples
    edges: Array  # before any cut
    intervals: list[_Interval]
    jumps: list[float] = field(default_factory=list)  # sorted
    narrowest: float = math.inf  # of the intervals that were made by halving

    @classmethod
    def of(cls, inputs: Inputs, edges: Array, memory: Memory = np.ones_like) -> "Scan":
        """Sample the inputs at many times, and weigh the intervals between these edges."""
        pieces = [
            (start, end, inputs.states_between(start, end))
            for start, end in itertools.pairwise(edges.tolist())
        ]
        samples = _Samples.of(inputs, pieces, 1 if inputs.is_steady else SAMPLES, memory)
        return cls(samples, edges, [samples.interval(*piece, jumps=[]) for piece in pieces])

    @property
    def varies(self) -> bool:
        return not all(_is_constant(interval.rows) for interval in self.intervals)

    def mesh(self, allowed: float, narrowest: float = 0, most_intervals: float = math.inf) -> Mesh:
        """Cut until no more than `allowed` is missed, or no cut that is permitted would help.

        Halving makes no interval below `narrowest`.
        """
        allowed = min(allowed, self.samples.most_missed)
        most = len(self.edges) + min(most_intervals, MOST_INTERVALS)
        for interval in self.intervals:
            interval.can_cut = True
        while (missed := self.missed()) > allowed and len(self.intervals) < most:
            peaks = np.array([one.peak if one.can_cut else 0 for one in self.intervals])
            if peaks.sum() <= allowed / 2:
                break
            chosen = peaks >= WORST * peaks.max()
            self.intervals = [
                part
                for interval, cut in zip(self.intervals, chosen, strict=True)
                for part in (self._cut(interval, narrowest) if cut else [interval])
            ]
        edges = np.array([0, *(interval.end for interval in self.intervals)])
        return Mesh(edges, list(self.jumps), missed, self.samples.margin, self.narrowest)

    def missed(self) -> float:
        """The largest D over time, as far as it is still remembered when phi is taken."""
        widths = np.array([interval.end - interval.start for interval in self.intervals])
        moves = np.array([interval.missed for interval in self.intervals])
        _, lengths = _accumulate(moves, widths, self.samples.inputs.rates)
        peak = (lengths * self.samples.memory(np.array([one.end for one in self.intervals]))).max()
        return max(peak, *(interval.peak for interval in self.intervals))

    def _cut(self, interval: _Interval, narrowest: float) -> list[_Interval]:
        start, end = interval.start, interval.end
        jump = self.samples.jump_in(interval)
        if jump is not None and not _is_jump(self.jumps, jump):
            insort(self.jumps, jump)
            edges = sorted({start, jump, end})
        elif (end - start) / 2 >= narrowest:
            edges = [start, (start + end) / 2, end]
            self.narrowest = min(self.narrowest, (end - start) / 2)
        else:
            interval.can_cut = False
            return [interval]
        parts = itertools.pairwise(edges)
        return [self.samples.interval(*ends, interval.states, self.jumps) for ends in parts]


def _is_jump(jumps: Sequence[float], t: float) -> bool:
    after = bisect_left(jumps, t)
    return after < len(jumps) and jumps[after] == t


def _is_constant(rows: Array) -> bool:
    return bool(np.allclose(rows, rows[0], rtol=1e-12, atol=0, equal_nan=True))


@compiled
def _accumulate(moves: Array, durations: Array, rates: Array) -> tuple[Array, Array]:
    """D <- exp(-rates duration) D + move, row by row. Returns D, and its length after each row."""
    D, squares = np.zeros(len(rates)), np.zeros(len(durations))
    for k in range(len(durations)):
        for c in range(len(rates)):
            D[c] = math.exp(-rates[c] * durations[k]) * D[c] + moves[k, c]
            squares[k] += D[c] * D[c]
    return D, np.sqrt(squares)


def steps_per_time(problem: Problem) -> float:
    """The fewest steps in a unit of time at which each lightly damped turn of A is seen."""
    rates = problem.sde._linear.eigenvalues
    frequencies = np.abs(rates.imag)
    return float(frequencies[frequencies > -rates.real].max(initial=0) / MOST_TURN)


def drift_sees_it(problem: Problem) -> bool:
    """Whether A rotates, and the drift depends on the state. A itself is exact at any step."""
    if not steps_per_time(problem):
        return False
    start, offsets = problem.trial[:1].T, (problem.trial - problem.trial[0]).T
    drift = np.hstack([problem.drift_or_nan(0.0, start + s * offsets) for s in TRIAL_SCALES])
    return bool((np.abs(drift - drift[:, :1]) > 0).any())


def steps_to_follow(scores: Problem) -> float:
    """The fewest steps in a unit of time at which no turn of A hides a peak of f.

    f is the phi of `scores`. Starting from a step that resolves the fastest turn, the step is
    doubled as long as f, along the flow of A, stays nearly straight within it.
    """
    if not (rate := steps_per_time(scores)):
        return 0.0
    linear, x = scores.sde._linear, scores.trial.T
    h, start = 1 / (4 * rate), scores.observe(x.copy()).astype(float)
    turn = linear.factors(h / 2)[0]
    while h < scores.sde.T:
        turn = turn @ turn  # over half of the doubled step
        try:
            middle, end = (scores.observe(y).astype(float) for y in (turn @ x, turn @ turn @ x))
        except Exception:  # without the drift, they have gone where f is not defined
            break
        if not np.std(middle - (start + end) / 2) < MOST_BEND * np.std(start):
            break
        h *= 2
    return 1 / h
