"""How far an answer may be off. None of this is in the paper.

A simulation is judged by its twin: the same paths, on the same noise, at twice the step. The series
is judged by such a simulation, which needs no theory of its weights or of its step.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import tee

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from . import _checks as checks
from ._question import Question, times
from .direct import TRAPEZOID, noise, responses, walk
from .equations import Drift, Equation
from .results import Estimate, Solution, generator, mean_and_stderr
from .series import SUBSTEPS, mean

BLOCK = 30_000  # numbers in the states of a block of paths, which then stay in the cache
Z95 = 1.96  # standard errors in a 95 % interval
PILOT = 64  # paths that try a step before it is taken
SCAN = 4000  # times at which the drift is read; a pulse shorter than T / SCAN can be missed
MOST_FEEDBACK = 0.3  # beyond it the step is near instability, and a twin can agree by chance
MOST_HIDDEN = 0.03  # of that feedback, in modes that forget within a step
SAFETY = 1.5  # bias over the twin's gap: 1/3 at order two, 1 at order one, and more for a jump
UNSEEN = 4  # paths; with 98 % confidence, fewer are expected of a kind that was never drawn
MOST_BIAS = 2.5  # standard errors; a step with a wider gap to its twin is flagged,
NEGLIGIBLE = 1e-3  # unless the gap is under this share of the range of u, as for small noise
HEAVY = 0.25  # one path's share of the variance, from which on the standard error is unsound
OUTLIER = 12  # standard deviations; a path within them is not such a one, however small n is
LEAST_SHARE = 0.1  # of the paths that must be effective; with fewer, stderr is unsound too
ROUNDING = 1e-12  # of u, which thousands of steps can add up to
FALSE_ALARM = 0.01  # at most this share of correct series are flagged for their noise
STATES = 1000  # of the Gaussian at each time, which give the energy to a few percent


def blind_spots(eq: Equation, steps: int) -> tuple[NDArray, NDArray, bool]:
    """What a run and its twin would both miss, along a few trial paths.

    missed : for each step of the twin, the push that the drift gives between its two ends.
    hidden : for each mode that forgets within a step, how far the drift feeds its noise back.
    resolved : whether the feedback of a step's noise through the drift is small.
    """
    h, rng = eq.T / steps, generator(0, stream=3)
    G0, spread = responses(eq.A, h)[1], np.sqrt(eq.Q(h))
    forgotten = 1 - 2 / np.maximum(-eq.A * h, 2)
    points = max(2 * SCAN // steps, 2)
    within = 2 * h * (np.arange(points) + 0.5) / points
    missed, power, variance = [], np.zeros((2, eq.d)), np.zeros(eq.d)
    for i, x in enumerate(walk(eq, PILOT, h, noise(eq, PILOT, steps - 1, rng), TRAPEZOID)):
        t, kick = i * h, spread * rng.standard_normal(x.shape)
        checks.finite(f"At {steps:,} steps the simulation", x, "raise substeps")
        B = eq.B0(t, x)
        power += [((eq.B0(t, x + k) - B) ** 2).mean(axis=0) for k in (kick, forgotten * kick)]
        variance += B.var(axis=0)
        if i % 2 == 0 and i + 2 <= steps:
            ends = (eq.B0(t, x[:8]) + eq.B0((i + 2) * h, x[:8])) / 2
            missed.append(np.mean([eq.B0(t + s, x[:8]) - ends for s in within], axis=(0, 1)))
    size = spread + G0 * np.sqrt(variance / steps)
    feedback, hidden = np.nan_to_num(G0 * np.sqrt(power / steps) / size)
    hidden *= forgotten > 0
    resolved = feedback.max() < MOST_FEEDBACK and hidden.max() < MOST_HIDDEN
    return responses(eq.A, 2 * h)[1] * np.reshape(missed, (-1, eq.d)), hidden, resolved


def twin(
    eq: Equation, n: int, h: float, normals: Iterator, missed: NDArray, hidden: NDArray
) -> Iterator[NDArray]:
    """The trapezoid at the step 2 h. It also gets what the run is blind to, so that this shows."""
    unit = copy(eq)
    unit.sigma = np.ones(eq.d)
    width = np.sqrt(unit.Q(2 * h))
    decay, scale = np.exp(eq.A * h), (1 + hidden) * np.sqrt(eq.Q(h)) / width
    joined = (scale * (decay * next(normals) + next(normals)) + push for push in missed / width)
    return walk(unit, n, 2 * h, joined, TRAPEZOID)


def judged_simulation(q: Question, substeps: int, method: str) -> tuple[Estimate, bool]:
    """An estimate with its error, and whether a finer step would lower that."""
    eq, phi, t, n = q.eq, q.phi, q.t, q.n
    steps, h, rng = (len(t) - 1) * substeps, t[1] / substeps, generator(q.seed, stream=1)
    missed, hidden, resolved = blind_spots(eq, steps)
    centre, low, high = (np.full(q.shape, start) for start in (0.0, np.inf, -np.inf))
    sums, final = np.zeros((4, *q.shape)), []
    for block in q.blocks(BLOCK // eq.d + 1):
        ours, theirs = tee(noise(eq, len(block), steps, rng))
        coarse = twin(eq, len(block), h, theirs, missed, hidden)
        for i, x in enumerate(walk(eq, len(block), h, ours, method)):
            other = x if i % 2 else next(coarse)  # the twin has no state at an odd step
            if i % substeps == 0:
                j, values = i // substeps, phi(x)
                if block.start == 0:
                    centre[j] = values[..., 0]  # sums of squares about it do not cancel
                low[j] = np.minimum(low[j], values.min(axis=-1))
                high[j] = np.maximum(high[j], values.max(axis=-1))
                pair = values - centre[j, ..., None], values - (values if i % 2 else phi(other))
                sums[:, j] += [total for v in pair for total in (v.sum(-1), np.vecdot(v, v))]
        checks.finite(f"At {steps:,} steps the simulation", x, "raise substeps")
        final.append(x)
    states = np.vstack(final)
    u, stderr = mean_and_stderr(sums[0], sums[1], n)
    u += centre
    gap, gap_noise = np.abs(mean_and_stderr(sums[2], sums[3], n))

    # A path may be as far out as the farthest one. If all agree, phi is tried on a wider cloud.
    wider = np.ptp(phi(3 * states[:STATES] - 2 * states.mean(axis=0)), axis=-1)
    farthest = np.where(high > low, np.maximum(high - u, u - low), np.fmax(wider, u**2 == u))
    farthest[0] = 0
    sampling = np.hypot(Z95 * stderr, UNSEEN * farthest / n) + ROUNDING * np.abs(u)
    usual = sampling.max(axis=0) / Z95
    bias = np.where((gap > 3.5 * gap_noise) | (gap_noise > 2 * usual), gap, 0)
    bias = np.where(np.isfinite(gap), bias, np.inf).max(axis=0)
    is_nan = ~np.isfinite(usual)
    is_coarse = bias > np.maximum(MOST_BIAS * usual, NEGLIGIBLE * np.ptp(u, axis=0))
    is_coarse |= not resolved or steps == 1
    share = (farthest[-1] / stderr[-1]) ** 2 / (n * (n - 1))
    is_heavy = (share > max(HEAVY, OUTLIER**2 / n)) & (high[-1] - low[-1] != 1) & (stderr[-1] > 0)
    reasons = {
        "{} is NaN or infinite on some path. Define it wherever a path can go.": is_nan,
        f"{steps:,} steps are too few for the drift, or for {{}}. Try substeps={4 * substeps}, or "
        "pass neither dt nor substeps. A stiff linear term belongs in A.": is_coarse,
        "One path carries much of the variance of {}, so its mean may be far off, or infinite. "
        "Raise n_samples; or substeps, if the drift is singular and throws paths far.": is_heavy,
    }
    problems = tuple(text.format(named(which)) for text, which in reasons.items() if which.any())
    gap = maximum_filter1d(gap, 3, axis=0) if substeps % 2 else gap
    error = np.where(is_nan | is_coarse | is_heavy, np.inf, sampling + SAFETY * gap)
    found = Estimate(
        t=t, u=u, error=error, stderr=stderr, steps=steps, states=states, problems=problems
    )
    return found, not resolved or bool(np.any(bias > usual))


def named(which: NDArray) -> str:
    return f"phi{np.flatnonzero(which)[:5].tolist()}" if np.ndim(which) else "phi"


def series_problems(
    t: NDArray, u: NDArray, stderr: NDArray, share: NDArray, last: int, tol: float | None
) -> Iterator[str]:
    """What speaks against iterate `last` of u, whose effective share of the paths is given."""
    if tol is not None and np.abs(u[last] - u[last - 1]).max() >= tol:
        yield f"Term {last} is still above tol={tol:g}. For more, leave out max_terms."
    elif tol is not None and (np.abs(u[-1] - u[last]) > tol + 3 * stderr[-1]).any():
        yield f"Term {last} is below tol={tol:g}, but later ones matter. Lower tol."
    if not np.isfinite(u[last].sum() + stderr[last].sum() + share.sum()):
        yield (
            "The weights or phi overflow, or are NaN. Check that the drift and phi are finite "
            "wherever a Gaussian path can go, or shorten T."
        )
    elif share.min() < LEAST_SHARE:
        yield (
            f"The weights degenerate from t = {t[np.argmax(share < LEAST_SHARE)]:g}: under a tenth "
            "of the paths are effective. Try another shift, shorten T, or call simulate."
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
