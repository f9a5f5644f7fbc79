"""The paper's series in plain NumPy, beside the solver's on one thread."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import kolmo_solver as ks
from kolmo_helpers import paper

from . import fresh
from .pages import table
from .timing import Effort, in_turns, rounded

SIZES = [(10, 0.01), (100, 0.01), (10, None), (100, None)]  # d, tol
LARGE = 1000  # d, for the memory


def measure(effort: Effort) -> dict[str, str]:
    n, phi, rows = effort.work(10_000), paper.outside_unit_ball, []
    for d, tol in SIZES:
        plain = partial(paper.solve, paper.cubic_bounded(d), phi, n_samples=n, tol=tol)
        solver = partial(ks.solve, ks.models.cubic_bounded(d), phi, n_samples=n, tol=tol, workers=1)
        solver()  # compiles
        with threadpool_limits(1):
            seconds = in_turns({"plain": plain, "solver": solver}, effort.repeats(5))
        ours, theirs = (np.median(times) for times in seconds.values())
        wanted = "The whole series" if tol is None else f"Iterates, `tol={tol}`"
        rows.append([wanted, d, rounded(ours), rounded(theirs), rounded(ours / theirs)])
    run = fresh.call("paper", LARGE, {"n_samples": n, "tol": 0.01})
    header = ["Asked for", "d", "`paper.solve`, seconds", "`kolmo_solver.solve`", "Ratio"]
    return {
        "plain": f"{table(header, rows)}\n\nAt d = {LARGE:,}, `paper.solve` takes "
        f"{rounded(run['seconds'])} s and peaks at {run['megabytes']} MB."
    }
