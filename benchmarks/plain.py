"""The paper's series in plain NumPy, beside the solver's on one thread."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import kolmo_solver as ks
from kolmo_helpers import paper

from . import fresh
from .pages import table
from .timing import Effort, as_your_own, in_turns, rounded

SIZES = [(10, 0.01), (100, 0.01), (10, None), (100, None)]  # d, tol
LARGE = 1000  # d, for the memory


def numpy_loop(eq: paper.Equation, n: int, steps: int = 100) -> NDArray:
    """What a reader would write: exponential Euler for all the paths, and phi at every time."""
    rng, x, h = np.random.default_rng(0), np.tile(eq.x0, (n, 1)), eq.T / steps
    decay, spread = np.exp(eq.A * h), np.sqrt(eq.Q(h))
    gain, u = (decay - 1) / eq.A, []
    for i in range(steps):
        x = decay * x + gain * eq.drift(i * h, x) + spread * rng.standard_normal(x.shape)
        u.append(paper.outside_unit_ball(x).mean())
    return np.array(u)


def _seconds(effort: Effort, repeats: int, **runs: Callable[[], object]) -> list[float]:
    with threadpool_limits(1):
        return [np.median(times) for times in in_turns(runs, effort.repeats(repeats)).values()]


def measure(effort: Effort) -> dict[str, str]:
    n, phi, rows = effort.work(10_000), paper.outside_unit_ball, []
    for d, tol in SIZES:
        eq, sde = paper.cubic_bounded(d), as_your_own(ks.models.cubic_bounded(d))
        plain = partial(paper.solve, eq, phi, n_samples=n, tol=tol)
        solver = partial(ks.solve, sde, phi, n_samples=n, tol=tol, workers=1)
        solver()  # compiles
        seconds = _seconds(effort, 3, plain=plain, solver=solver, loop=partial(numpy_loop, eq, n))
        wanted = "The whole series" if tol is None else f"Iterates, `tol={tol}`"
        rows.append([wanted, d, *map(rounded, seconds)])
    call = partial(paper.solve, paper.cubic_bounded(), phi, n_samples=effort.work(2_000))
    few, many = _seconds(effort, 1, few=partial(call, dt=0.01), many=partial(call, dt=0.001))
    run = fresh.call("paper", LARGE, {"n_samples": n, "tol": 0.01})
    header = ["Asked for", "d", "`paper.solve`, seconds", "`kolmo_solver.solve`", "A NumPy loop"]
    return {
        "plain": f"{table(header, rows)}\n\nAt d = {LARGE:,}, `paper.solve` takes "
        f"{rounded(run['seconds'])} s and peaks at {run['megabytes']} MB. At d = 10, 1,000 steps "
        f"take it {rounded(many / few)} times as long as 100."
    }
