"""What to do about unsound weights. A variant is named only after a few of its paths did well."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..._sampling.blocks import Blocks
from ..._sampling.runner import Tick
from ..average import Method
from ..plan import Plan
from ..recursion import WHOLE
from ..variants import choose

TRIAL_PATHS = 400  # enough to see the weights fail, and few beside a run's own
TRIAL_SHARE = 0.3  # of them must be effective: more than a run needs, as few paths flatter weights
ADVISED_WINDOW = 5  # steps: enough to rescue the dyadic model
ESTIMATE = "estimate, which needs no weights"


def remedy(plan: Plan) -> str:
    paths = min(TRIAL_PATHS, plan.n_samples)
    for options, shift, window in _alternatives(plan):
        with suppress(Exception):  # it blows up, or is too large, or the drift raises where it goes
            if _is_sound(plan.bare(n_samples=paths, shift=shift, window=window, gradient=False)):
                return f"A trial with {options} had sound weights. Use that, or {ESTIMATE}."
    return f"Call {ESTIMATE}."


def _is_sound(trial: Plan) -> bool:
    """Its paths run as one block, so that restarts resample among all of them."""
    block = Blocks(trial.n_samples, 1)
    trial.require_room(0, block)
    job = partial(_keeps_its_weights, replace(choose(trial), blocks=block))
    return trial.runner.total(job, 1, trial.grid.steps, "trying a remedy")


def _keeps_its_weights(method: Method, block: int, tick: Tick) -> bool:
    """It ends as soon as they fail."""
    average = method.empty(n := method.blocks.size(block))
    for chunk in method.chunks(block, (), tick):
        method.add(average, chunk)
        if not (average.effective_size(WHOLE, chunk.steps) >= TRIAL_SHARE * n).all():
            return False
    return True


def _alternatives(plan: Plan) -> Iterator[tuple[str, str, int | None]]:
    """The options as the user must write them, the shift and the window. The paper's come first."""
    for shift in ("ode",) if plan.problem.sde._modes.coupled else ("ode", "fitted"):
        if plan.window is None and shift != plan.shift:
            yield f'shift="{shift}"', shift, None
    window = min(ADVISED_WINDOW, (plan.window or plan.grid.steps) // 2)
    if window > 1 and not plan.gradient:  # windows of one step are direct simulation
        yield _restart(plan, window), "ode", window


def _restart(plan: Plan, window: int) -> str:
    restart = f"restart={window * plan.grid.dt:.12g}"
    if plan.window is not None:
        return f"the shorter {restart}"
    given = {
        "shift": plan.shift != "ode",
        "tol": plan.tol is not None,
        "max_terms": plan.max_terms is not None,
        "bank": plan.bank is not None,
    }
    refused = [name for name in given if given[name]]
    return f"{restart} (and no {' or '.join(refused)})" if refused else restart
