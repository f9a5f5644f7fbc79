"""The bias of the series' step.

The series is summed again on the same paths, at every second time. The left-point rule has order
one, so the change of u from dt to 2 dt is the bias at dt. It is far less noisy than u, but does not
show what both sums miss; direct.py does.
"""

import numpy as np

from ..._accuracy.bias import Bias
from .statistics import RawSolution

FEW_STEPS = 4  # with fewer, a grid of 2 dt says too little


def of_u(raw: RawSolution) -> Bias:
    """NaN where it cannot be measured."""
    change, plan = raw.statistics.change, raw.plan
    bias = Bias(change.mean[:, 0], change.stderr[:, 0])
    is_noise = (bias.significant == 0) & (bias.stderr > raw.noise)  # as after many restarts
    unknown = is_noise | (plan.grid.steps < FEW_STEPS or plan.window == 1)
    return Bias(np.where(unknown, np.nan, bias.mean), bias.stderr)


def of_the_gradient(raw: RawSolution) -> tuple[float, str]:
    """The factor by which the step is too long for it, or 0; and the problem, if there is one.

    Each observable's gradient is judged against the largest standard error of its components.
    """
    if (stderr := raw.gradient_stderr) is None:
        return 0, ""
    if raw.plan.grid.steps < FEW_STEPS:
        return FEW_STEPS, "The time step is too long to measure the gradient's bias."
    largest = np.maximum(stderr.max(axis=1, keepdims=True), np.finfo(float).tiny)
    noise = np.broadcast_to(largest, stderr.shape).reshape(1, -1)
    change = raw.statistics.gradient_change
    bias = Bias(change.mean[:-1].reshape(1, -1), change.stderr[:-1].reshape(1, -1))
    if not np.isfinite(noise + bias.stderr).all():
        return 0, "The gradient is not finite. Check that the drift is finite on all sides of x0."
    if not bias.matters(noise):
        return 0, ""
    worst = np.argmax(np.abs(bias.mean) / noise)
    return max(bias.excess(noise), 2), (
        f"The time step biases the gradient by {bias.mean.flat[worst]:.2g} ± "
        f"{bias.stderr.flat[worst]:.1g}, against a standard error of {noise.flat[worst]:.1g}."
    )
