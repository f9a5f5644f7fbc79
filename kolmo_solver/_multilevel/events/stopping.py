"""Paths that stop at the first step at which f is at or above the level."""

import numpy as np

from ..._checks import Array, Flags, Indices
from ..._jit import compiled
from ..._stepping.schedule import Span
from ..._stepping.steps import Scheme, Step, Walker
from .question import Question


class StoppedWalker(Walker):
    """Splitting needs no more than this. A BridgeWalker also counts crossings between the steps."""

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
