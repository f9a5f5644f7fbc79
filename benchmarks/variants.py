"""solve's variants at the paper's size, and simulate beside them."""

from collections.abc import Callable
from functools import partial

import numpy as np

import kolmo_helpers as kh

from .cases import CUBIC
from .pages import table
from .timing import Effort, in_turns, rounded

PATHS, ROUNDS = 10_000, 3


def measure(effort: Effort) -> dict[str, str]:
    n = effort.work(PATHS)
    solve = partial(kh.solve, CUBIC.sde, CUBIC.phi, n_samples=n, progress=False)
    simulate = partial(kh.simulate, CUBIC.sde, CUBIC.phi, n_samples=n, progress=False)

    def cells() -> kh.Estimate:
        sol = solve(states_at=1)
        assert sol.states is not None
        np.histogram2d(sol.states[:, 0], sol.states[:, 1], (40, 25), weights=sol.weights)
        return sol

    runs: dict[str, Callable[[], kh.Estimate]] = {
        "`solve`": solve,
        "`solve` on a bank": partial(
            solve, bank=kh.NoiseBank(CUBIC.sde, n_samples=n, progress=False)
        ),
        "`solve`, then 1,000 cell probabilities": cells,
        "`solve`, `tol=0.01`": partial(solve, tol=0.01),
        "`solve`, `gradient=True`": partial(solve, gradient=True),
        '`solve`, `shift="fitted"`': partial(solve, shift="fitted"),
        "`solve`, `restart=0.05`": partial(solve, restart=0.05),
        "`simulate`": simulate,
    }
    results = {name: run() for name, run in runs.items()}  # this round compiles
    rows = [
        [name, f"{np.median(t):.2f}", f"{t.min():.2f} to {t.max():.2f}"]
        + [rounded(results[name].stderr[-1]), rounded(results[name].error[-1])]
        for name, t in in_turns(runs, effort.repeats(ROUNDS)).items()
    ]
    return {"variants": table(["Run", "Seconds", "Range", "`stderr` at t = 1", "`error`"], rows)}
