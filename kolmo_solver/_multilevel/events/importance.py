"""Importance sampling: the noise is shifted towards the event.

Paths are driven by m + z, with fresh normals z and the mean noise m of the event's own paths, and
weighted by the ratio of the two normal densities, exp(-m . z - |m|^2 / 2). That is exact for any m.
But if the event can happen in a way that m does not point to, the weights hide it in their tail.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.fft import dct, idct

from ..._checks import Array
from ..._direct.batch import Noise
from ..._equation.problem import Problem
from ..._stepping.steps import Walker
from ..source import Source
from .question import Exceeding, Question
from .splitting import Group

# In median coefficients, which measure the noise of the mean. A mode is shifted if one of its
# coefficients stands out among all of them; then smaller ones of that mode are likely real too.
STANDS_OUT, NOISE_FLOOR = 6, 3
MOST_SQUARE = 50  # see _mean_square. A second way to the event makes it thousands.


def safe_shift(groups: Sequence[Group]) -> Array | None:
    """The shift's cosine coefficients in time, of shape (steps, d); or None if it is not safe.

    The groups hold only paths of the event. Each half of them predicts the mean square weight under
    the other half's shift. One path can raise a prediction by a large factor, so their geometric
    mean is used.
    """
    half = len(groups) // 2
    early, late = groups[:half], groups[half:]
    square = (_mean_square(_aim(early), late) * _mean_square(_aim(late), early)) ** 0.5
    return _aim(groups) if square <= MOST_SQUARE else None


def _aim(groups: Sequence[Group]) -> Array:
    """The mean noise of the event's paths, without the coefficients that are mere noise."""
    mean = np.mean([group.noise.mean(axis=2) for group in groups], axis=0)
    coefficients = dct(mean, axis=0, norm="ortho")
    size = np.abs(coefficients) / np.median(np.abs(coefficients))
    return np.where((size > NOISE_FLOOR) & (size.max(axis=0) > STANDS_OUT), coefficients, 0)


def _mean_square(coefficients: Array, judges: Sequence[Group]) -> float:
    """The mean square of one shifted path's sample, over p^2. It is E[weight | event] / p."""
    m = idct(coefficients, axis=0, norm="ortho")
    noise = np.concatenate([group.noise for group in judges], axis=2)
    weights = np.exp(np.sum(m * m) / 2 - np.tensordot(m, noise))
    return float(weights.mean() / np.mean([group.probability for group in judges]))


def shifted_paths(question: Question, coefficients: Array) -> Source:
    return Source(
        batch=partial(_Shifted, question, coefficients),
        weighted=True,
        heavy_tail="A few of the shifted paths still carry the mean. Raise max_seconds.",
    )


class _Shifted(Exceeding):
    def __init__(
        self, question: Question, coefficients: Array, problem: Problem, noise: Noise
    ) -> None:
        super().__init__(question, problem, noise)
        self.log_weights = np.zeros(noise.paths)
        self.normals = self._shifted(noise, idct(coefficients, n=noise.steps, axis=0, norm="ortho"))

    def _shifted(self, noise: Noise, means: Array) -> Iterator[Array]:
        for z, m in zip(noise.normals, means, strict=True):
            self.log_weights -= m @ z + m @ m / 2
            z += m[:, None]
            yield z

    def observe(self, walker: Walker, t: float) -> Array:
        return super().observe(walker, t) * np.exp(self.log_weights)
