"""The warning for an answer that cannot be trusted, and the check for overflow."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import Array


class ReliabilityWarning(UserWarning):
    """The answer cannot be trusted; the message says why, and what to try."""


def warn_if_unreliable(problems: Sequence[str]) -> None:
    """A public function must call this itself, so that the warning names the user's line."""
    if problems:
        message = "This answer is not reliable." + "".join(f"\n- {p}" for p in problems)
        warnings.warn(message, ReliabilityWarning, stacklevel=3)


def overflow_problems(t: Array, *arrays: Array) -> Iterator[str]:
    """The first array is u, of shape (times, observables)."""
    broken = np.any([~np.isfinite(a).reshape(len(t), -1).all(axis=1) for a in arrays], axis=0)
    if not broken.any():
        return
    lost = ~np.isfinite(arrays[0]).reshape(len(t), -1).all(axis=0)
    when = f"at t = {t[broken.argmax()]:.6g}"
    if lost.any() and not lost.all():
        yield (
            f"phi{np.flatnonzero(lost).tolist()} is NaN or infinite {when}; the other observables "
            "are not affected. Define it wherever a path can go."
        )
    else:
        yield (
            f"Overflow or NaN {when}; the values from then on are lost. "
            "Check that the drift and phi are finite wherever a path can go, "
            "lower dt, or shorten T."
        )
