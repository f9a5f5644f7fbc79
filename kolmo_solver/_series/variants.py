"""The one place where the options of `solve` choose a variant of the method."""

from functools import partial

from .additions.fitted import Controlled
from .additions.restart import Restarting
from .average import Method, Reweighting
from .gaussian import FLOW_TOLERANCE, along_the_flow, unshifted
from .plan import Plan


def choose(plan: Plan) -> Method:
    if plan.window is not None:
        return Restarting.of(plan, plan.window)
    if plan.shift == "fitted":
        return Controlled.fit(plan)
    if plan.shift == "none":
        return Reweighting.of(plan, partial(unshifted, plan.problem))
    return Reweighting.of(plan, partial(along_the_flow, plan.problem, plan.grid.dt, FLOW_TOLERANCE))
