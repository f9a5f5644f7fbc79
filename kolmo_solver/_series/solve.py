"""`solve`: check the arguments, run the paths, build the answer, and have it judged."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as checks
from .._accuracy.fixed_step import Verdict
from .._checks import Array, Default
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE, require_sde
from .._results import Solution, overflow_problems, warn_if_unreliable
from .._sampling.runner import Runner
from .._stepping.schedule import Grid
from .additions import gradient as gradients
from .average import Iterates, WeightedMean
from .bank import NoiseBank
from .diagnostics import direct, step, weights
from .diagnostics.statistics import RawSolution
from .passes import Pass, Sums
from .plan import Plan, require_the_papers_class
from .volterra import WHOLE

FIRST_TERMS = 64  # iterates computed on the first pass; if tol is not met, the paths run again
MORE_TERMS = 4  # times as many on each further pass


def solve(
    sde: SDE,
    phi: Observable,
    *,
    n_samples: float | Default = checks.N_SAMPLES,
    dt: float | Default = checks.DT,
    shift: str = "ode",
    tol: float | None = None,
    max_terms: int | None = None,
    restart: float | None = None,
    states_at: float | None = None,
    gradient: bool = False,
    seed: int | Default | None = checks.SEED,
    bank: NoiseBank | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Solution:
    """E[phi(X_t)] for t = 0, dt, ..., T, by reweighting Gaussian paths.

    The method is sound while the Gaussian stays close to the law of X. When it does not,
    the result has `reliable == False` and comes with a ReliabilityWarning.

    Parameters
    ----------
    sde : the equation.
    phi : maps states of shape (n, d) to shape (n,), or (n, m) for m observables.
    n_samples : the number of paths.
    dt : the time step, which must divide T; by default the largest up to 0.01 that does.
        Its bias, of order dt, is measured: see `step_bias` and `error`.
    shift : "ode" (the paper) centres the Gaussian on the deterministic flow; "none" leaves it
        unshifted; "fitted" (our addition) fits a shift and a slope, for a smaller variance.
    tol : None sums the whole series. A number keeps the iterates, and stops at the first n >= 1
        whose term is below tol at all times.
    max_terms : with tol, stop at this n at the latest.
    restart : (our addition) the length of the windows after which each path gets a new shift.
    states_at : a time on the grid, at which to return the states and their weights.
    gradient : whether to return the derivative of u(T) in x0 too, from the same paths.
    seed : one seed gives one result, on any number of workers; None draws one.
    bank : noise drawn beforehand, which also sets n_samples, dt and seed.
    executor : where to run the blocks of paths; by default on threads.
    workers : the number of threads (by default, of cores), or of the executor's workers (16).
    progress : whether a run longer than a second shows a bar.

    Returns a Solution: `u` at each time, its 95 % `error`, and what the weights are worth.
    """
    checks.option("shift", shift, ("ode", "none", "fitted"))
    require_sde(sde)
    sde = sde._symmetrised()
    require_the_papers_class(sde)
    if np.asarray(states_at).ndim:
        raise TypeError(
            "states_at must be one time, since solve's weights belong to one time each. "
            "For whole paths, pass the list to simulate."
        )
    if bank is not None:
        if not isinstance(bank, NoiseBank):
            raise TypeError(f"bank must be a NoiseBank, but got {type(bank).__name__}.")
        n_samples, dt, seed = bank._settings(sde, n_samples=n_samples, dt=dt, seed=seed)
    n = checks.whole("n_samples", n_samples, 2)
    grid = Grid.of(sde.T, dt)
    window = None
    if restart is not None:
        window = max(1, grid.index("restart", min(checks.positive("restart", restart), sde.T)))
    plan = Plan(
        problem=Problem.untried(sde, phi),
        grid=grid,
        n_samples=n,
        shift=shift,
        tol=None if tol is None else checks.positive("tol", tol),
        max_terms=None if max_terms is None else checks.whole("max_terms", max_terms, 1),
        window=window,
        seed=checks.seed(seed),
        bank=bank if executor is None or window else None,  # remote workers redraw it from the seed
        keep=None if states_at is None else grid.index("states_at", states_at),
        gradient=bool(gradient),
        runner=Runner.of(workers, executor, progress),
    )
    plan.require_room(terms=0)
    plan = replace(plan, problem=Problem.of(sde, phi))
    with np.errstate(all="ignore"):
        solution = _solution(plan)
    warn_if_unreliable(solution.problems)
    return solution


def _solution(plan: Plan) -> Solution:
    paths = Pass.of(plan)
    sums, iterates = _converged(plan, paths)
    row = WHOLE if iterates is None else iterates.row
    answer, whole = (WeightedMean.of(paths.method, sums.average, k) for k in (row, WHOLE))
    gradient = gradient_stderr = None
    if plan.gradient:
        size = sums.statistics.final.tails.event_size(whole.u)
        gradient, gradient_stderr = gradients.result(sums.gradient, size)
    verdict = _judge(
        RawSolution(
            plan=plan,
            method=paths.method,
            answer=answer,
            whole=whole,
            iterates=iterates,
            gradient_stderr=gradient_stderr,
            statistics=sums.statistics,
            obstacle=paths.displacement.obstacle,
        )
    )

    def shaped(array: Array | None, axis: int = 1) -> Any:
        """Without the axis of the observables, if phi returns one number for each state."""
        if array is None:
            return None
        return array.copy() if plan.problem.shape else array.take(0, axis)

    return Solution(
        t=plan.grid.t,
        u=shaped(answer.u),
        stderr=shaped(answer.stderr),
        step_bias=shaped(verdict.step_bias),
        error=shaped(verdict.error),
        states=np.concatenate([states for states, _ in sums.kept]) if sums.kept else None,
        weights=np.concatenate([rows[row] for _, rows in sums.kept]) if sums.kept else None,
        ess=answer.ess,
        mean_weight=answer.mean_weight,
        iterates=None if iterates is None else shaped(iterates.u, axis=2),
        iterative_error=None if iterates is None else iterates.errors,
        gradient=shaped(gradient, axis=0),
        gradient_stderr=shaped(gradient_stderr, axis=0),
        problems=tuple(verdict.problems),
        n_samples=plan.n_samples,
        method=paths.method.name,
        dt=plan.grid.dt,
        seed=plan.seed,
    )


def _converged(plan: Plan, paths: Pass) -> tuple[Sums, Iterates | None]:
    """With a tol, the same paths run again with more terms until the stopping rule fires."""
    if plan.tol is None:
        return paths.run(plan), None
    # K is strictly lower triangular, so the term after the last step is zero.
    most = min(plan.max_terms or plan.grid.steps + 1, plan.grid.steps + 1)
    terms = min(most, FIRST_TERMS)
    while True:
        plan.require_room(terms)
        sums = replace(paths, method=replace(paths.method, terms=terms)).run(plan)
        iterates = Iterates.until(plan.tol, paths.method.result(sums.average)[0])
        if terms == most or not iterates.errors[-1] >= plan.tol:  # NaN stops it too
            return sums, iterates
        terms = min(most, MORE_TERMS * terms)


def _judge(raw: RawSolution) -> Verdict:
    """Each diagnostic in turn, and which of their problems count."""
    answer = raw.answer
    verdict = direct.check(raw, step.check(raw))
    # Ruined weights would explain any complaint about the step or the tails, so those are dropped.
    ruined = weights.is_ruined(answer.ess, raw.plan.n_samples)
    is_sound = np.isfinite(answer.u + answer.stderr).all(axis=0).any() and not ruined.any()
    if is_sound:
        verdict = verdict.with_tails(raw.statistics.final, raw.plan.problem)
    error = verdict.error + np.abs(raw.whole.u - answer.u)  # the terms that a tol leaves out
    error[ruined] = np.inf
    problems = [
        *weights.problems(raw),  # first, since they can be the cause of a later overflow
        *overflow_problems(raw.plan.grid.t, answer.u, answer.stderr, answer.ess),
        *(verdict.problems if is_sound else []),
        *weights.truncation(raw),
    ]
    return Verdict(verdict.step_bias, error, problems)
