"""An event joined to its equation: f, the level and `value`, as the numerics call them."""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ..._accuracy.time import MARGIN, SAMPLES
from ..._checks import Array, Flags
from ..._direct.batch import Batch, Noise
from ..._equation.functions import probe, shaped
from ..._equation.problem import TRIAL_TIMES, Problem
from ..._equation.sde import SDE
from ..._stepping.steps import Walker
from ...observables import Event
from .crossing import Crossings

CALENDARS = 252, 360, 364, 365, 1000  # parts of T, at whose ends dates are looked for
DATE_WIDTH = 10_000  # a level that holds for under T over this is taken to hold on a date
_NO_VALUE = (
    "value is NaN for a path that does not reach the level, but every path needs a number. For a "
    "mean over the paths that do, return np.stack([hit * time, hit], axis=1), say, and divide the "
    "first mean by the second."
)


@dataclass(frozen=True)
class Question:
    event: Event
    problem: Problem  # its phi is a stand-in, with the shape and the range of the event's values
    crossings: Crossings  # it holds f

    @classmethod
    def of(cls, sde: SDE, event: Event, deadline: float) -> "Question":
        """Try the drift, f and value, each under its own name."""
        blank = Problem.of(sde, lambda x: x[:, 0], deadline)
        with np.errstate(all="ignore"):
            shape = probe("f", event.f, blank.trial, "", deadline).shape[1:]
            if shape not in ((), (1,)):
                raise ValueError(
                    f"f returned {shape[0]} numbers for each state, but must return one. For the "
                    "event that any of them reaches the level, take their .max(axis=1)."
                )
            level = min(event.level_at(share * sde.T) for share in TRIAL_TIMES)
            stand_in = partial(_stand_in, event, sde.T)
            shape = probe("value", stand_in, blank.trial, "", deadline).shape[1:]
            question = cls(
                event,
                replace(blank, phi=stand_in, shape=shape),
                Crossings(replace(blank, phi=event.f), level),
            )
            missed = question.value(np.full(1, sde.T), blank.trial[:1].T, np.zeros(1, bool))
        if np.isnan(missed).any():
            raise ValueError(_NO_VALUE)
        return question

    def require_named_dates(self, times: Array) -> None:
        """A level that holds on single dates is seen only by steps that end on them."""
        sde, level = self.problem.sde, self.event.level_at
        if not (self.event.at_any_time and callable(self.event.level)):
            return
        named, near = np.union1d(times, sde.breaks), sde.T / DATE_WIDTH
        usual = np.unique([sde.T * (k / parts) for parts in CALENDARS for k in range(1, parts)])
        on = [t for t in usual[usual < times[-1]].tolist() if level(t) < np.inf]
        alone = [t for t in on if level(t - near) == level(t + near) == np.inf]
        unnamed = [t for t in alone if np.abs(named - t).min() > near]
        anywhere = chain(named.tolist(), np.linspace(0, times[-1], SAMPLES).tolist())
        if unnamed or not (on or any(level(t) < np.inf for t in anywhere)):
            when = (
                f"on single dates, such as t = {unnamed[0]:.6g}" if unnamed else "at no time tried"
            )
            raise ValueError(
                f"level(t) is finite {when}, and steps would pass such dates by. "
                "Name them in the equation: sde.replace(breaks=dates)."
            )

    @property
    def stops_at_once(self) -> bool:
        sde = self.problem.sde
        if sde._sampler is not None or not self.event.at_any_time:
            return False
        return bool(self.height(0.0, sde.x0[:, None].copy())[0] >= 0)

    def f(self, x: Array) -> Array:
        """At states (d, n) in the user's coordinates."""
        return self.crossings.f(x)

    def height(self, t: float, x: Array) -> Array:
        """Above the level. The event is that this is 0 or more."""
        return self.f(x) - self.event.level_at(t)

    def dates_at(self, t: float) -> list[float]:
        """The breaks at which a step ends. Its own t misses them by rounding, or by a margin."""
        sde = self.problem.sde
        if not (sde.breaks and callable(self.event.level)):
            return []
        near = 3 * MARGIN * sde.T
        return list(sde.breaks[bisect(sde.breaks, t - near) : bisect(sde.breaks, t + near)])

    def value(self, time: Array, x: Array, hit: Flags) -> Array:
        """Of shape (observables, n)."""
        if self.event.value is None:
            return hit[None].astype(float)
        values = shaped("value", self.event.value(time.copy(), x.T.copy(), hit.copy()), x.T.shape)
        return values.reshape(len(hit), self.problem.m).T.astype(float)

    def at_start(self, x: Array) -> Array:
        return self.value(np.zeros(x.shape[1]), x, self.height(0.0, x) >= 0)


def _stand_in(event: Event, T: float, x: Array) -> ArrayLike:
    """The event's value for a path that stays at x. It stands in wherever a plain phi is needed:
    to find the range of the values, and to check that a worker received the same functions."""
    hit = np.ravel(event.f(x)) >= event.level_at(T)
    return hit if event.value is None else event.value(np.where(hit, 0.0, T), x, hit)


class Exceeding(Batch):
    """Whether f is at or above the level at the time asked for."""

    def __init__(self, question: Question, problem: Problem, noise: Noise) -> None:
        super().__init__(problem, noise)
        self.question = question

    def observe(self, walker: Walker, t: float) -> Array:
        return np.heaviside(self.question.height(t, walker.state()), 1)[None]  # NaN stays NaN
