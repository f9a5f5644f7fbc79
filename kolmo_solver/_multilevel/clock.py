"""When to give up for lack of time.

The forecast is the time spent so far, plus the work still planned over the best speed seen. The
clock decides nothing else, so one seed gives one result.
"""

import math
import time

from .._sampling.runner import OutOfTime, Run

TIMED = 2.0  # seconds of work, before which no forecast is believed
TIMED_SHARE = 0.2  # of max_seconds, if that is less
# No forecast is believed before work was seen to advance so many times. Time spent compiling, or
# starting workers, says nothing of the speed.
ADVANCES = 20
OVERRUN = 2  # a forecast can be too long by this factor, so a smaller overrun is no reason to stop


class Clock:
    """It measures work in states handed to the drift."""

    def __init__(self, run: Run, max_seconds: float) -> None:
        self.run = run
        self.max_seconds = max_seconds
        self.began = self.round_began = time.monotonic()
        self.round_count = self.last_count = run.tick.count  # of the states, when this round began
        self.round_work = 0.0
        self.speed = 0.0  # of the fastest round, since small rounds mostly wait for Python
        self.advances = 0

    @property
    def spent(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.run.tick.deadline - time.monotonic()

    def start_round(self, work: float, ahead: float) -> None:
        """`work` is this round's, and `ahead` all that the tolerance still takes."""
        self.speed = self._best_speed()
        self.round_began, self.round_count = time.monotonic(), self.run.tick.count
        self.round_work = work
        self.run.bar.total = min(self.round_count + max(work, ahead), 1e18)

    def watch(self) -> None:
        """Raises OutOfTime once this round cannot end in time."""
        self.run.tick(0)
        if self.is_hopeless(self.round_count + self.round_work - self.run.tick.count):
            raise OutOfTime

    def is_hopeless(self, work: float) -> bool:
        """Whether to give up on this much more work.

        An early forecast rests on few paths, so a close call is given longer. A forecast of twice
        max_seconds is believed after a quarter of it, and one of ten times after a hundredth.
        """
        if self.run.tick.count > self.last_count:
            self.advances, self.last_count = self.advances + 1, self.run.tick.count
        if self.spent < min(TIMED, TIMED_SHARE * self.max_seconds) or self.advances < ADVANCES:
            return False
        overrun = min(self.forecast(work) / self.max_seconds, 1e9)
        return overrun > OVERRUN and self.spent * overrun**2 > self.max_seconds

    def seconds_for(self, work: float) -> float:
        """NaN before any work."""
        return work / (self._best_speed() or math.nan)

    def forecast(self, work: float) -> float:
        """Seconds for the whole call, if so much work is still to do."""
        before = self.spent if math.isinf(self.max_seconds) else self.max_seconds - self.left
        return before + self.seconds_for(work)

    def _best_speed(self) -> float:
        seconds = max(time.monotonic() - self.round_began, 1e-3)
        return max(self.speed, (self.run.tick.count - self.round_count) / seconds)
