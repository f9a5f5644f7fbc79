"""At the paper's size: its saving over Euler-Maruyama, and what solve's options cost."""

from collections.abc import Callable
from functools import partial

import numpy as np

import kolmo_solver as ks
from kolmo_helpers import paper

from .cases import CUBIC
from .pages import table
from .plain import numpy_loop
from .timing import Counted, Effort, as_your_own, in_turns, rounded, timed

PATHS, ROUNDS = 10_000, 3
ATOL = 0.02  # the paper expects a standard error of about 0.01
FINE = 100  # steps of Euler-Maruyama in each of the series'; at 50 it is unstable
TIMED_PATHS = 4096  # of Euler-Maruyama: whole blocks, two for each of two cores

Runs = dict[str, Callable[[], ks.Estimate]]


def measure(effort: Effort) -> dict[str, str]:
    n, sde = effort.work(PATHS), as_your_own(CUBIC.sde)
    solve = partial(ks.solve, sde, CUBIC.phi, n_samples=n, progress=False)
    simulate = partial(ks.simulate, sde, CUBIC.phi, n_samples=n, progress=False)
    estimate = partial(ks.estimate, sde, CUBIC.phi, effort.atol(ATOL), progress=False)
    bank = ks.NoiseBank(sde, n_samples=n, progress=False)

    def cells() -> ks.Estimate:
        sol = solve(states_at=1)
        assert sol.states is not None
        np.histogram2d(sol.states[:, 0], sol.states[:, 1], (40, 25), weights=sol.weights)
        return sol

    methods: Runs = {
        "`solve`": solve,
        "`solve` on a bank": partial(solve, bank=bank),
        '`solve`, `shift="fitted"`': partial(solve, shift="fitted"),
        "`simulate`, exponential Euler": partial(simulate, dt=0.01, method="exponential-euler"),
        "`estimate`, the whole curve": partial(estimate, times=np.linspace(0, 1, 101)),
        "`estimate`, u(1) alone": estimate,
    }
    options: Runs = {
        "`states_at=1`, then 1,000 cell probabilities": cells,
        "`tol=0.01`": partial(solve, tol=0.01),
        "`gradient=True`": partial(solve, gradient=True),
        "`restart=0.05`": partial(solve, restart=0.05),
    }
    runs = methods | options
    errors = {name: rounded(run().error[-1]) for name, run in runs.items()}  # this round compiles
    seconds = {name: np.median(t) for name, t in in_turns(runs, effort.repeats(ROUNDS)).items()}
    slow, error = _euler_maruyama(n, effort)
    claim = [["Euler-Maruyama at a step of 1e-4", rounded(slow), "1", rounded(error)]]
    claim += [[k, rounded(seconds[k]), rounded(slow / seconds[k]), errors[k]] for k in methods]
    loop = min(timed(numpy_loop, paper.cubic_bounded(100), n)[0] for _ in effort.repeats(ROUNDS))
    claim += [["Exponential Euler, as a plain NumPy loop", rounded(loop), rounded(slow / loop), ""]]
    costs = [[name, rounded(seconds[name] / seconds["`solve`"])] for name in options]
    return {
        "claim": table(["Method", "Seconds", "Times as fast", "95 % error of u(1)"], claim),
        "variants": table(["Option", "Time, in plain `solve`s"], costs),
    }


def _euler_maruyama(n: int, effort: Effort) -> tuple[float, float]:
    """Its seconds and its noise for n paths. The paths that check the step are not charged."""
    counted, paths = Counted(CUBIC.sde), effort.work(TIMED_PATHS)
    simulate = partial(ks.simulate, counted.sde, CUBIC.phi, method="euler-maruyama", progress=False)
    seconds, found = timed(simulate, n_samples=paths, substeps=FINE)
    states = n * FINE * (len(found.t) - 1)
    return seconds * states / counted.states, 1.96 * found.stderr[-1] * (paths / n) ** 0.5
