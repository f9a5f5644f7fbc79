"""A check that cannot be carried out costs the answer its error bar, but not the answer."""

from ..._accuracy.step import BLIND_FACTOR, Obstacle

OVERFLOW = Obstacle("the same run at another step overflows", BLIND_FACTOR)


def obstacle_of(error: Exception) -> Obstacle:
    """From what a check raised at times where the method itself never calls the drift."""
    if isinstance(error, MemoryError):
        reason = "the same run at half the step does not fit in memory"
        return Obstacle(reason, remedy="Use fewer workers, or call estimate.")
    return OVERFLOW if isinstance(error, FloatingPointError) else Obstacle.off_the_grid(repr(error))
