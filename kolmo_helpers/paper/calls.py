"""`solve` and `simulate`. A step that is left out is chosen; one that is passed is kept."""

import math
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _checks as checks
from ._question import Question
from .accuracy import judged_series, judged_simulation, series_problems
from .direct import SCHEMES, TRAPEZOID, euler_maruyama
from .equations import Drift, Equation, Observable
from .results import UNCHECKED, Estimate, SeriesWarning, Solution, generator
from .series import SUBSTEPS, average, stopping_rule

LEAST_STEPS, DOUBLINGS = 40, 6  # of a simulation; with fewer steps, its twin says little
LEAST_SERIES_STEPS, MOST_SERIES_STEPS = 20, 400  # the series' cost grows like their square
BLOCK = 1_500_000  # numbers in the paths and kernels of a block, which then stay in the cache
LEAST_PATHS = 24  # in such a block; with fewer, the time goes to Python's loops
LARGEST_BLOCK = 48_000_000  # numbers, to bound the memory; here LEAST_PATHS gives way

Result = TypeVar("Result", bound=Estimate)


@np.errstate(all="ignore")  # an overflow is reported once, and in words
def simulate(
    eq: Equation,
    phi: Observable,
    *,
    n_samples: int = 10_000,
    dt: float | None = None,
    substeps: int | None = None,
    method: str = TRAPEZOID,
    seed: int = 0,
    progress: bool = True,
) -> Estimate:
    """u(t) = E[phi(X_t)] at t = 0, dt, ..., T, as an Estimate from paths of the equation.

    Args:
        eq: the Equation.
        phi: maps a batch of states to one number for each, or to a row of several.
        n_samples: the number of paths.
        dt: the distance between the times of the answer. It must divide T; by default it is near
            0.01.
        substeps: the steps in each dt. If both are left out, they double until the bias is small.
        method: "exponential-trapezoid", "exponential-euler", or the paper's "euler-maruyama".
        seed: the same seed gives the same result. The noise is independent of that of `solve`.
        progress: whether a run of over a second shows a bar.
    """
    q = Question(eq, phi, n_samples, dt, seed, progress)
    is_explicit = checks.option("method", method, SCHEMES) is euler_maruyama
    if dt is None and substeps is None:
        tries = doublings(q.t, checks.stable_substeps(eq.A, q.t[1]) if is_explicit else 1)
    else:
        tries = [1 if substeps is None else checks.whole("substeps", substeps)]
    if is_explicit:
        checks.stable(eq.A, q.t[1], tries[0])
    return announced(refined(q, tries, method))


def doublings(t: NDArray, least: int = 1) -> list[int]:
    """Numbers of substeps to try. The twin needs an even number of steps."""
    first = max(least, -(-LEAST_STEPS // (len(t) - 1)))
    first += first * (len(t) - 1) % 2
    return [first * 2**k for k in range(DOUBLINGS + 1)]


def refined(q: Question, tries: list[int], method: str = TRAPEZOID) -> Estimate:
    """A simulation with the first of these numbers of substeps that is enough, or with the last."""
    steps = len(q.t) * tries[0]
    checks.room((2 * q.n + steps) * q.eq.d, work=q.n * q.eq.d * steps)
    for substeps in tries:
        try:
            found, is_coarse = judged_simulation(q, substeps, method)
        except FloatingPointError:
            if substeps == tries[-1]:
                raise
            continue
        # A mixing of the paths can hide at the start, and show only among real states.
        checks.takes_batches("phi(x)", lambda x: q.phi(x).T, found.states)
        checks.drift_takes_batches(q.eq, found.states[:1000])
        if not is_coarse:
            break
    return found


@np.errstate(all="ignore")
def solve(
    eq: Equation,
    phi: Observable,
    *,
    shift: Drift | None = None,
    n_samples: int = 10_000,
    dt: float | None = None,
    tol: float | None = None,
    max_terms: int | None = None,
    check: bool | Estimate = True,
    seed: int = 0,
    progress: bool = True,
) -> Solution:
    """u(t) = E[phi(X_t)] at t = 0, dt, ..., T, as the weighted average (4.1) over Gaussian paths.

    It returns a Solution, and warns if the weights degenerate, if the series stopped too early, or
    if it disagrees with as many paths of the equation itself.

    Args:
        eq: the Equation.
        phi: maps a batch of states to one number for each, or to a row of several.
        shift: any function f(t, m), such as `no_shift`. By default it is the paper's, the drift.
        n_samples: the number of paths.
        dt: the time step, which must divide T. If it is left out, the times are near 0.01 apart,
            and the step between them is halved while that disagreement remains, up to 400 steps.
        tol: keep the iterates u^n, and stop by the paper's rule. Without it, all terms are summed.
        max_terms: with tol, stop at this n at the latest.
        check: a result of `simulate` for the same question, to save running another. Or False, to
            study the weights alone: then there is no warning, no `error`, and no reliable answer.
        seed: the same seed gives the same result.
        progress: whether a run of over a second shows a bar.
    """
    q = Question(eq, phi, n_samples, dt, seed, progress)
    direct, intervals = q.reference(check), len(q.t) - 1
    substeps = 1 if dt is not None else -(-LEAST_SERIES_STEPS // intervals)
    while True:
        spare = 1 if dt is not None else MOST_SERIES_STEPS / (substeps * intervals)
        try:
            sol = summed(q, substeps, shift, tol, max_terms)
        except (ValueError, FloatingPointError):  # the mean of a stiff drift needs a finer step
            if spare < 2:
                raise
            substeps *= 2
            continue
        if check is False:
            return replace(sol, problems=(*sol.problems, UNCHECKED))
        try:
            direct = direct or refined(q, doublings(q.t))
        except FloatingPointError as error:
            return announced(replace(sol, problems=(*sol.problems, str(error))))
        sol, excess = judged_series(sol, direct, tol or 0)
        if excess <= 1 or spare < max(excess, 2):  # the bias falls no faster than the step
            return announced(sol)
        substeps *= 2


def summed(q: Question, substeps: int, shift: Any, tol: Any, max_terms: Any) -> Solution:
    """The series at one step, as yet without an error."""
    eq, t, n, steps = q.eq, q.t, q.n, (len(q.t) - 1) * substeps
    most, m = checks.series(eq.sigma, tol, max_terms, steps), math.prod(q.shape[1:])
    per_path = steps * (steps + eq.d + m)
    size = max(BLOCK // per_path, min(LEAST_PATHS, LARGEST_BLOCK // per_path), 1)
    held = 2 * n * (eq.d + most) + steps * (4 * SUBSTEPS * eq.d + 6 * most * m)
    checks.room(held + 3 * size * per_path, work=n * per_path)
    fine, rng = np.linspace(0, eq.T, steps + 1), generator(q.seed, stream=0)
    states, *rows, w = average(eq, q.phi, fine, shift, q.blocks(size), rng, most)
    u, stderr, ess = (row[:, ::substeps] for row in rows)
    err = None if tol is None else stopping_rule(u, tol)
    last = 0 if err is None else len(err) - 1
    return Solution(
        t=t,
        u=u[last],
        error=np.full_like(u[last], np.inf),
        stderr=stderr[last],
        steps=steps,
        states=states,
        weights=w[last].copy(),
        ess=ess[last],
        iterates=None if err is None else u[: last + 1],
        iterative_error=err,
        problems=tuple(series_problems(t, u, stderr, ess / n, last, tol)),
    )


def announced(result: Result) -> Result:
    if result.problems:
        message = "\n- ".join(["This answer is not reliable.", *result.problems])
        warnings.warn(message, SeriesWarning, stacklevel=4)
    return result
