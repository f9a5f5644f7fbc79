"""Reasons not to trust an answer. docs/reliability.md measures how well they work."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import exprel, stdtrit

from ._checks import Array, Grid
from ._equation.sde import SDE

LEAST_SHARE = 0.1  # of the paths, in effective sample size
LEAST_ESS = 100
LEAST_GROUPS = 10
LEAST_HITS = 10
FALSE_ALARMS = 1e-3  # of the test that the mean weight is 1, over all times together
MOST_LOST = 0.1  # standard deviations by which the time step may misplace a mode
MOST_KICK = 0.5  # of one step's noise, by which one step's R may move a mode


class ReliabilityWarning(UserWarning):
    """The answer cannot be trusted; the message says why, and what to try."""


def warn(problems: Sequence[str]) -> None:
    """To be called directly by a public function."""
    if problems:
        message = "This answer is not reliable." + "".join(f"\n- {p}" for p in problems)
        warnings.warn(message, ReliabilityWarning, stacklevel=3)


def overflow(t: Array, *arrays: Array) -> Iterator[str]:
    broken = np.any([~np.isfinite(a).reshape(len(t), -1).all(axis=1) for a in arrays], axis=0)
    if broken.any():
        yield (
            f"Overflow or NaN at t = {t[broken.argmax()]:.6g}; the values from then on are lost. "
            "Check that the drift and phi are finite wherever a path can go, "
            "lower dt, or shorten T."
        )


def rarity(hits: Array, n_samples: int) -> Iterator[str]:
    if hits.max() < LEAST_HITS:
        yield (
            f"phi is non-zero on only {hits.max()} of {n_samples:,} paths at the final time, "
            "too few for an error bar. Raise n_samples."
        )


def degeneracy(t: Array, ess: Array, n_samples: int, remedy: str) -> Iterator[str]:
    if (low := ess < LEAST_SHARE * n_samples).any():
        least = f"to {np.nanmin(ess):,.0f}" if np.nanmin(ess) >= 1 else "below 1"
        yield (
            f"The weights degenerate from t = {t[low.argmax()]:.6g}: the effective sample size "
            f"falls {least} of {n_samples:,} paths. {remedy}"
        )
    elif (ess < LEAST_ESS).any():
        yield f"The effective sample size is only {np.nanmin(ess):.0f}. Raise n_samples."


def lost_mass(t: Array, mean: Array, stderr: Array, count: int, remedy: str) -> Iterator[str]:
    limit = -stdtrit(count - 1, FALSE_ALARMS / (2 * len(t)))
    if (off := np.abs(mean - 1) > limit * stderr + 1e-9).any():
        j = off.argmax()
        yield (
            f"The mean weight must be 1, but is {mean[j]:.3g} ± {stderr[j]:.1g} "
            f"at t = {t[j]:.6g}. {remedy}"
        )


def few_groups(count: int) -> Iterator[str]:
    if count < LEAST_GROUPS:
        yield f"The error bar rests on only {count} groups of paths. Raise n_samples."


def truncation(errors: Array, tol: float, rest: Array, stderr: Array) -> Iterator[str]:
    """`rest` is the whole series minus the last iterate, and `stderr` that of the whole series."""
    if errors[-1] >= tol:
        yield (
            f"The series has not converged: err({len(errors) - 1}) = {errors[-1]:.2g}, against "
            f"tol = {tol:g}. Raise max_terms, or sum it all with tol=None."
        )
    elif (np.abs(rest) > np.maximum(tol, 2 * stderr)).any():
        yield (
            f"The stopping rule fired too early, at n = {len(errors) - 1}: later terms add up "
            f"to {np.nanmax(np.abs(rest)):.2g}. Lower tol, or sum it all with tol=None."
        )


def coarse_step(sde: SDE, grid: Grid, power: Array) -> Iterator[str]:
    """Two gross errors of the left-point rule, which the weights need not show.

    It drops part of R in modes that relax within a step, and it takes one step's R to be a small
    change to that step's noise.
    """
    a, dt, spread = sde._modes.eigenvalues, grid.dt, sde._modes.spread
    size = np.sqrt(power) / sde.sigma
    lost = size * np.abs(sde.T * exprel(a * sde.T) * (1 - 1 / exprel(-a * dt))) / spread(sde.T)
    kick = size * dt * exprel(a * dt) / spread(dt)
    if lost.max() > MOST_LOST or kick.max() > MOST_KICK:
        yield (
            f"dt = {dt:g} is too coarse for this drift: it can misplace a mode by "
            f"{max(lost.max(), kick.max()):.2g} standard deviations. Lower dt."
        )
