"""What `solve` and `simulate` return, and how they average over paths."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ._checks import whole

BAR_DELAY = 1  # seconds; a shorter run needs no bar
LEAST_SHARE = 0.1  # of the paths that must be effective; with fewer, stderr is itself unsound


class SeriesWarning(UserWarning):
    """The answer of `solve` cannot be trusted. The message says why, and what to try."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate:
    """u(t) = E[phi(X_t)], from sampled paths.

    t, u : the times 0, dt, ..., T, and the estimate at each.
    stderr : its standard error. That is sampling noise alone, without the bias of the time step.
    states : the paths' states at T, of shape (n_samples, d).
    problems : the reasons, if any, why `reliable` is False.
    """

    t: NDArray
    u: NDArray
    stderr: NDArray
    states: NDArray
    problems: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        verdict = "" if self.reliable else "NOT RELIABLE: "
        return (
            f"{verdict}u({self.t[-1]:g}) = {self.u[-1]:.3g} ± {self.stderr[-1]:.2g} "
            "(one standard error; the bias of the step is not measured)"
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Estimate):
    """An Estimate from weighted Gaussian paths. Its states are those of Z.

    weights : the weight of each state at T. They have both signs, and a mean near 1.
    ess : their effective sample size, at each time.
    iterates, iterative_error : with `tol`, u^n(t) and err(n) for n = 0, 1, ...; else None.
    """

    weights: NDArray
    ess: NDArray
    iterates: NDArray | None
    iterative_error: NDArray | None

    def __repr__(self) -> str:
        text = f"{super().__repr__()}\n{self.ess[-1]:,.0f} of {len(self.states):,} paths effective"
        return text if self.iterates is None else f"{text}; stopped at n = {len(self.iterates) - 1}"


def effective_size(w: NDArray) -> NDArray:
    """(sum w)^2 / sum w^2: the number of equally weighted paths that weighted ones are worth."""
    return w.sum(axis=-1) ** 2 / (w**2).sum(axis=-1)


def sum_and_squares(values: NDArray) -> tuple[NDArray, NDArray]:
    """Over the paths, which are the last axis."""
    return values.sum(axis=-1), np.vecdot(values, values)


def mean_and_stderr(total: NDArray, squares: NDArray, n: int) -> tuple[NDArray, NDArray]:
    """From the sum of n samples, and the sum of their squares."""
    mean = total / n
    return mean, np.sqrt(np.maximum(squares / n - mean**2, 0) / (n - 1))


def generator(seed: int, stream: int) -> np.random.Generator:
    """The streams of a seed are independent. SFC64 is the fastest of NumPy's generators."""
    return np.random.Generator(np.random.SFC64([whole("seed", seed, least=0), stream]))


def blocks(n: int, size: int, progress: bool) -> Iterable[range]:
    """The paths, some at a time, so that any number fits in memory. A long run shows a bar."""
    size = max(size, 1)
    parts = [range(first, min(first + size, n)) for first in range(0, n, size)]
    return tqdm(parts, unit="block", delay=BAR_DELAY, leave=False) if progress else parts


def warn_of(
    t: NDArray, u: NDArray, stderr: NDArray, share: NDArray, last: int, tol: float | None
) -> tuple[str, ...]:
    """The reasons not to trust iterate `last` of u, whose effective share of paths is given."""
    problems = []
    if tol is not None and np.abs(u[last] - u[last - 1]).max() >= tol:
        problems += [f"Term {last} is still above tol={tol:g}. For more, leave out max_terms."]
    elif tol is not None and (np.abs(u[-1] - u[last]) > tol + 3 * stderr[-1]).any():
        problems += [f"Term {last} is below tol={tol:g}, but later ones matter. Lower tol."]
    if not np.isfinite(u[last] + stderr[last] + share).all():
        problems += [
            "The weights or phi overflow, or are NaN. Check that the drift and phi are finite "
            "wherever a Gaussian path can go, or shorten T."
        ]
    elif share.min() < LEAST_SHARE:
        problems += [
            f"The weights degenerate from t = {t[np.argmax(share < LEAST_SHARE)]:g}: under a tenth "
            "of the paths are effective. Try another shift, shorten T, or call simulate."
        ]
    if problems:
        message = "\n- ".join(["This answer is not reliable.", *problems])
        warnings.warn(message, SeriesWarning, stacklevel=4)
    return tuple(problems)
