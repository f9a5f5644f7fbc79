"""The series' answer against as many paths of the equation itself.

The weights know the drift only where the Gaussian's paths go, and only at the times of their grid.
They can look perfect and miss another well, a pulse, or the effect of R in a stiff mode. Direct
paths have none of those blind spots, and have their own error. So

    |u - direct| + the direct paths' error

bounds the error of u, whatever the weights do.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._accuracy.bias import WIDTH
from ..._checks import Array
from ..._direct.paths import Control
from ..._direct.search import Search
from ..._results import with_error
from ..additions.fitted import Controlled
from .statistics import RawSolution

FALSE_ALARMS = 0.003  # the level of each test of significance: of the final time, and of all others


class Direct(NamedTuple):
    """At the times of the answer."""

    u: Array
    error: Array
    problems: list[str]
    substeps: int = 1


def simulate(raw: RawSolution) -> Direct:
    """A fitted Gaussian leaves so little noise that it must serve these paths as a control too."""
    plan, method, times = raw.plan, raw.method, raw.plan.answer_steps
    control = None
    if isinstance(method, Controlled):
        gaussian = method.gaussian
        assert gaussian.width is not None
        rates = plan.problem.sde._modes.eigenvalues + method.process.slope
        control = Control(
            *(a[times] for a in (gaussian.mean, gaussian.width, rates, method.baseline))
        )
    search = Search(
        problem=plan.problem,
        grid=plan.answer_grid,
        n_samples=plan.n_samples,
        seed=plan.seed,
        runner=plan.runner,
        control=control,
    )
    try:
        found = search.run(1, is_fixed=False, label="solve's check")
    except Exception as raised:
        if plan.runner.executor or isinstance(raised, MemoryError):  # the drift may be innocent
            raise
        unknown = np.full_like(raw.whole.u[times], np.inf)
        remedy = "Define the drift and phi wherever a path can go, at every time from 0 to T."
        return Direct(np.nan * unknown, unknown, [f"They raise {raised!r}. {remedy}"])
    error = found.verdict.error
    if isinstance(method, Controlled):  # the control's mean has a noise of its own
        error = np.hypot(error, WIDTH * method.baseline_stderr[times])
    return Direct(found.u, error, found.verdict.problems, found.schedule.substeps)


def excess(raw: RawSolution, direct: Direct) -> tuple[float, str]:
    """The largest gap between the two, over what their noise explains; and that gap in words."""
    times = raw.plan.answer_steps
    u, noise = raw.whole.u[times], raw.noise[times]
    tests = np.full((len(u), 1), u.size)
    tests[-1] = u.shape[1]  # the final time is judged on its own
    allowed = -ndtri(FALSE_ALARMS / 2 / tests) * np.hypot(noise, direct.error / WIDTH)
    ratios = np.nan_to_num(np.abs(u - direct.u) / allowed)
    at: Any = np.unravel_index(ratios.argmax(), u.shape)
    return float(ratios[at]), (
        f"At t = {raw.plan.answer_grid.t[at[0]]:.6g} the series gives "
        f"{with_error(u[at], WIDTH * noise[at])}, but paths of the equation itself give "
        f"{with_error(direct.u[at], direct.error[at])}. The time step is too long, or the Gaussian "
        "misses where those paths go, as to another well."
    )
