"""How far an answer may be off. None of this is in the paper.

A simulation is judged by its twin (see twins.py). The series is judged by such a simulation, which
needs no theory of its weights or of its step.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from . import _checks as checks
from . import twins
from ._question import Question, times
from .equations import Drift, Equation
from .results import Estimate, Solution, generator
from .series import SUBSTEPS, mean

Z95 = 1.96  # standard errors in a 95 % interval
SIGNIFICANT = 3.5  # of its own standard errors; a gap within them at every time may be noise
SAFETY = 1.5  # bias over the twin's gap: 1/3 at order two, 1 at order one, and more for a jump
UNSEEN = 4  # paths; with 98 % confidence, fewer are expected of a kind that was never drawn
MOST_BIAS = 2.5  # standard errors; a step with a wider gap to its twin is flagged,
NEGLIGIBLE = 1e-3  # unless the gap is under this share of the range of u, as for small noise
JUMP = 0.9  # of phi's range: a gap in its values that mere growth does not leave
HEAVY = 0.25  # one path's share of the variance, from which on the standard error is unsound
OUTLIER = 12  # standard deviations; a path within them is not such a one, however small n is
LEAST_SHARE = 0.1  # of the paths that must be effective; with fewer, stderr is unsound too
ROUNDING = 1e-12  # of u, which thousands of steps can add up to
FALSE_ALARM = 0.01  # at most this share of correct series are flagged for their noise
STATES = 1000  # of a cloud, which give a mean such as the energy to a few percent


def judged_simulation(q: Question, substeps: int, method: str) -> tuple[Estimate, bool]:
    """An estimate with its error, and whether a finer step would lower that."""
    run, steps = twins.run(q, substeps, method), (len(q.t) - 1) * substeps
    farthest = farthest_path(q, run)
    noise = np.hypot(Z95 * run.stderr, UNSEEN * farthest / q.n) + ROUNDING * np.abs(run.u)

    # The bias at its worst time is set against the noise at its largest, in standard errors.
    unit = noise.max(axis=0) / Z95
    is_real = (run.gap > SIGNIFICANT * run.gap_stderr) | (run.gap_stderr > 2 * unit)
    bias = np.where(np.isfinite(run.gap), run.gap * is_real, np.inf).max(axis=0)
    is_coarse = bias > np.maximum(MOST_BIAS * unit, NEGLIGIBLE * np.ptp(run.u, axis=0))
    is_coarse |= not run.resolved or steps == 1

    low, high, u, stderr = run.low[-1], run.high[-1], run.u[-1], run.stderr[-1]
    share = (np.maximum(high - u, u - low) / stderr) ** 2 / (q.n * (q.n - 1))
    is_event = high - low == 1
    is_heavy = (share > max(HEAVY, OUTLIER**2 / q.n)) & ~is_event & (stderr > 0)

    is_nan = ~np.isfinite(unit)
    reasons = {
        "{} is NaN or infinite on some path. Define it wherever a path can go.": is_nan,
        f"{steps:,} steps are too few for the drift, or for {{}}. Try substeps={4 * substeps}, or "
        "pass neither dt nor substeps. A stiff linear term belongs in A.": is_coarse,
        "One path carries much of the variance of {}, so its mean may be far off, or infinite. "
        "Raise n_samples; or substeps, if the drift is singular and throws paths far.": is_heavy,
    }
    # The twin has no state at an odd step, so there its neighbours' gap serves.
    gap = maximum_filter1d(run.gap, 3, axis=0) if substeps % 2 else run.gap
    found = Estimate(
        t=q.t,
        u=run.u,
        error=np.where(is_nan | is_coarse | is_heavy, np.inf, noise + SAFETY * gap),
        stderr=run.stderr,
        steps=steps,
        states=run.states,
        problems=tuple(text.format(named(bad)) for text, bad in reasons.items() if bad.any()),
    )
    return found, not run.resolved or bool(np.any(bias > unit))


def farthest_path(q: Question, run: twins.Run) -> NDArray:
    """How far from u a path that was never drawn may lie: as far as any that was, or a jump away.

    phi on a wider cloud shows a jump beyond the sample, and phi's size if all the paths agree.
    """
    beyond = np.sort(twins.attempt(q.phi, twins.wider(run.states[:STATES])))
    size, jump = np.ptp(beyond, axis=-1), np.diff(beyond)[..., 2:-2].max(axis=-1, initial=0)
    seen = np.maximum(run.high - run.u, run.u - run.low)
    farthest = np.where(run.high > run.low, seen, np.fmax(size, np.isin(run.u, (0, 1))))
    farthest = np.fmax(farthest, np.where(jump > JUMP * size, jump, 0))
    farthest[0] = 0
    return farthest


def named(which: NDArray) -> str:
    return f"phi{np.flatnonzero(which)[:5].tolist()}" if np.ndim(which) else "phi"


def series_problems(
    t: NDArray, u: NDArray, stderr: NDArray, share: NDArray, last: int, tol: float | None
) -> Iterator[str]:
    """What speaks against iterate `last` of u. `share` is each one's effective share of paths."""
    if tol is not None and np.abs(u[last] - u[last - 1]).max() >= tol:
        yield f"Term {last} is still above tol={tol:g}. For more, leave out max_terms."
    elif tol is not None and (np.abs(u[-1] - u[last]) > tol + 3 * stderr[-1]).any():
        yield f"Term {last} is below tol={tol:g}, but later ones matter. Lower tol."
    if not np.isfinite(u[last].sum() + stderr[last].sum() + share[last].sum()):
        yield (
            "The weights or phi overflow, or are NaN. Check that the drift and phi are finite "
            "wherever a Gaussian path can go, or shorten T."
        )
    elif (is_low := share[last] < LEAST_SHARE).any():
        remedy = "Try another shift, shorten T, or call simulate."
        if share[-1].min() >= LEAST_SHARE:  # the rule misses huge terms on a path where phi is 0
            remedy = "Later terms mend that: lower tol, or leave it out."
        yield (
            f"The weights degenerate from t = {t[is_low.argmax()]:g}: under a tenth of the paths "
            f"are effective. {remedy}"
        )


def judged_series(sol: Solution, direct: Estimate, tol: float) -> tuple[Solution, float]:
    """The series is off by at most its distance from the simulation, plus that one's error.

    The number is that distance over what noise explains; infinite if something else is wrong.
    """
    problems, gap = list(sol.problems), np.abs(sol.u - direct.u)
    allowed = -ndtri(FALSE_ALARM / 2 / gap.size) * np.hypot(sol.stderr, direct.error / Z95) + tol
    excess = np.nan_to_num(gap / (allowed + ROUNDING * np.abs(sol.u)))
    at = np.unravel_index(excess.argmax(), gap.shape)
    if not problems and excess.max() > 1:
        problems += [
            f"At t = {sol.t[at[0]]:g} the series is off by {gap[at]:.2g}. Its step is too long for "
            "a fast mode, or the Gaussian misses where the paths go. Call simulate."
        ]
    if not direct.reliable:
        problems += [f"The direct simulation that checks it fails. {p}" for p in direct.problems]
    elif problems:
        problems += [f"A direct simulation gives {direct._value()}."]
    error = np.where(np.isnan(gap), np.inf, gap + direct.error)
    worst = excess.max() if sol.reliable and direct.reliable else np.inf
    return replace(sol, error=error, problems=tuple(problems)), worst


def energy(
    eq: Equation, *, shift: Drift | None = None, dt: float | None = None, seed: int = 0
) -> NDArray:
    """Each mode's part of E. As a rule of thumb, at most a share exp(-E) of the paths count at T.

    E is the sum over the modes of the integral of e^(2 A (T - r)) mean(R(r)^2) / sigma^2 dr.
    """
    t = times(eq, dt)
    checks.series(eq.sigma, None, None, len(t))
    checks.room(4 * SUBSTEPS * len(t) * eq.d, work=STATES * len(t) * eq.d)
    m, f = mean(eq, t, shift)
    normals = generator(seed, stream=2).standard_normal((STATES, eq.d))
    R = (eq.B0(t[j], m[j] + np.sqrt(eq.Q(t[j])) * normals) - f[j] for j in range(len(t)))
    power = np.array([(one**2).mean(axis=0) for one in R]) / eq.sigma**2
    memory = -np.diff(eq.Q(eq.T - t[:, None]), axis=0) / eq.sigma**2  # e^(...), over each step
    return (memory * (power[:-1] + power[1:]) / 2).sum(axis=0)
