"""solve: choose a Gaussian, run its blocks, and turn the sums into a Solution."""

from concurrent.futures import Executor

import numpy as np

from .. import _checks as checks
from .. import _trust as trust
from .._checks import Array, Default
from .._equation.grid import Grid
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE
from .._results import Solution
from .._sampling.blocks import Blocks
from .._sampling.remote import Lazy
from .._sampling.runner import Runner
from .bank import NoiseBank
from .fitted import GaussianTerm, fitted
from .gaussian import Fluctuation, shifted, unshifted
from .kernel import Kernel
from .plan import Plan
from .recursion import COARSE, TERMS, WHOLE
from .restart import Restarting, groups
from .reweighting import Reweighting
from .sums import Sums
from .verdict import truncation, weight_problems

FIRST_TERMS = 64  # iterates computed on the first pass; if tol is not met, the paths run again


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
    seed: int | Default = checks.SEED,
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
        Its bias, of order dt, is not in `stderr`: check by halving it.
    shift : "ode" (the paper) centres the Gaussian on the deterministic flow; "none" leaves it
        unshifted; "fitted" (our addition) fits a shift and a slope, for a smaller variance.
    tol : None sums the whole series. A number keeps the iterates, and stops at the first n >= 1
        whose term is below tol at all times.
    max_terms : with tol, stop at this n at the latest.
    restart : (our addition) the length of the windows after which each path gets a new shift.
    states_at : a time on the grid, at which to return the states and their weights.
    seed : one seed gives one result, on any number of workers.
    bank : noise drawn beforehand, which also sets n_samples, dt and seed.
    executor : where to run the blocks of paths; by default on threads.
    workers : the number of threads (by default, of cores), or of the executor's workers (16).
    progress : whether a run longer than a second shows a bar.
    """
    checks.option("shift", shift, ("ode", "none", "fitted"))
    problem = Problem.of(sde, phi)
    if bank is not None:
        if not isinstance(bank, NoiseBank):
            raise TypeError(f"bank must be a NoiseBank, but got {type(bank).__name__}.")
        n_samples, dt, seed = bank._settings(sde, n_samples=n_samples, dt=dt, seed=seed)
    n, grid = checks.whole("n_samples", n_samples, 2), Grid.of(sde.T, dt)
    window = None
    if restart is not None:
        window = max(1, grid.index("restart", min(checks.positive("restart", restart), sde.T)))
    plan = Plan(
        problem=problem,
        grid=grid,
        blocks=Blocks.of(n, sde.d) if window is None else groups(n, sde.d),
        shift=shift,
        tol=None if tol is None else checks.positive("tol", tol),
        max_terms=None if max_terms is None else checks.whole("max_terms", max_terms, 1),
        window=window,
        seed=checks.whole("seed", seed, 0),
        bank=bank if executor is None or window else None,  # remote workers redraw it from the seed
        keep=None if states_at is None else grid.index("states_at", states_at),
        runner=Runner.of(workers, executor, progress),
    )
    with np.errstate(all="ignore"):
        solution = _in_one_window(plan) if window is None else _in_windows(plan, window)
    trust.warn(solution.problems)
    return solution


def _in_one_window(plan: Plan) -> Solution:
    problem, grid, runner = plan.problem, plan.grid, plan.runner
    # The term after the last step is zero, so the stopping rule always fires by then.
    most = 0 if plan.tol is None else min(plan.max_terms or grid.steps + 1, grid.steps + 1)
    terms = min(most, FIRST_TERMS)
    plan.require_room(terms)
    control = None
    if plan.shift == "fitted":
        gaussian, width = fitted(problem, grid, plan.seed)
        term = GaussianTerm(problem, gaussian.mean, width, plan.blocks.n_samples, plan.seed)
        control = term.estimate(runner)
    else:
        gaussian = (shifted if plan.shift == "ode" else unshifted)(problem, grid)
    kernel = Lazy(Kernel.of, gaussian.fluctuation, grid.dt, grid.steps)
    baseline = None if control is None else control[0]
    while True:
        job = Reweighting(
            problem=problem,
            grid=grid,
            gaussian=gaussian,
            kernel=kernel,
            blocks=plan.blocks,
            seed=plan.seed,
            bank=plan.bank,
            terms=terms,
            baseline=baseline,
            keep=plan.keep,
        )
        sums = runner.total(job, plan.blocks.count, grid.steps, "solve")
        solution = _solution(plan, sums, control)
        errors = solution.iterative_error
        if errors is None or terms == most or not errors[-1] >= (plan.tol or 0):
            return solution
        terms = min(most, 4 * terms)
        plan.require_room(terms)


def _in_windows(plan: Plan, window: int) -> Solution:
    plan.require_room(terms=0)
    grid = plan.grid
    process = Fluctuation.of(plan.problem.sde, grid.dt)
    kernel = Lazy(Kernel.of, process, grid.dt, window)
    job = Restarting(
        problem=plan.problem,
        grid=grid,
        process=process,
        kernel=kernel,
        blocks=plan.blocks,
        seed=plan.seed,
        window=window,
        keep=plan.keep,
    )
    return _solution(plan, plan.runner.total(job, plan.blocks.count, grid.steps, "solve"))


def _solution(plan: Plan, sums: Sums, control: tuple[Array, Array] | None = None) -> Solution:
    """`control` is the Gaussian term that the sums leave out, if any, with its standard error."""
    t, n = plan.grid.t, plan.blocks.n_samples
    u, stderr = sums.estimate.mean, sums.estimate.stderr
    if control is not None:
        u, stderr = u + control[0][:, None], np.hypot(stderr, control[1][:, None])
    shape = (len(t), *plan.problem.shape)
    row, iterates, errors = WHOLE, None, None
    cut_short: list[str] = []
    if plan.tol is not None:
        partial_sums = u[:, TERMS:].swapaxes(0, 1)
        usable = np.isfinite(partial_sums[0])  # after an overflow, judge by the times before it
        terms = np.where(usable, np.diff(partial_sums, axis=0, prepend=0), 0)
        errors = np.abs(terms[:, 1:]).max(axis=(1, 2))
        small = np.flatnonzero(errors[1:] < plan.tol)
        last = small[0] + 1 if small.size else len(errors) - 1
        row, errors = TERMS + last, errors[: last + 1]
        iterates = partial_sums[: last + 1].reshape(-1, *shape).copy()
        cut_short += truncation(errors, plan.tol, u[:, WHOLE] - u[:, row], stderr[:, WHOLE])
    mean = sums.weight.mean[:, row, 0]
    ess = n * mean**2 / (mean**2 + sums.weight.scatter[:, row, 0] / n)
    overflow = list(trust.overflow(t, u[:, row], stderr[:, row], ess))
    return Solution(
        t=t,
        u=u[:, row].reshape(shape).copy(),
        stderr=stderr[:, row].reshape(shape).copy(),
        states=np.concatenate(sums.states) if sums.states else None,
        weights=np.concatenate([w[row] for w in sums.weights]) if sums.weights else None,
        ess=ess,
        mean_weight=sums.mass.mean[:, row, 0].copy(),
        iterates=iterates,
        iterative_error=errors,
        step_bias=None if control is None else (u[:, COARSE] - u[:, WHOLE]).reshape(shape),
        problems=(*overflow, *weight_problems(plan, sums, row, ess), *cut_short),
        n_samples=n,
        method=f"shift={plan.shift!r}"
        if plan.window is None
        else f"restart={plan.window * plan.grid.dt:g}",
    )
