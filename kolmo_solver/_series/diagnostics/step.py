"""How `solve` measures the bias of its step, for the judge in _accuracy/fixed_step.py.

The series is summed again on the same paths, at every second time. The left-point rule has order
one, so the change of u from dt to 2 dt is the bias at dt. `Displacement` adds what both sums miss.
"""

from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import exprel

from ..._accuracy import fixed_step
from ..._accuracy.bias import Bias, round_up
from ..._accuracy.fixed_step import Measurement, Obstacle, Timing, Verdict
from ..._accuracy.inputs import Snapshots
from ..._accuracy.space import Roughness
from ..._sampling.blocks import Stream, generator, largest, normals
from ..._stepping.schedule import Grid
from ..average import Method
from ..passes import Pass
from ..plan import MAX_WINDOW
from .statistics import (
    AVERAGED,
    CHANGE,
    OVERFLOW,
    RawSolution,
    Statistics,
    interpolated,
    obstacle_of,
)
from .weights import ESTIMATE, faint_noise

FEW_STEPS = 4  # with fewer, a grid of 2 dt says too little, and the paths run again at dt / 2
# The displacement is known only at the checkpoints. Below this share of the noise it is left out of
# `step_bias`, though not of `error`.
NAMED_SHARE = 0.5
MOST_NOISE = 100  # of a measured bias, in the largest standard errors of u; more is no measurement
WILD_WEIGHTS = "at twice the step, with which it is compared, a few paths carry all the weight"
TOO_COARSE = "dt is too coarse for this drift, so that one step moves a mode too far"

MOST_LOST = 0.1  # standard deviations: the square is one standard error of 10,000 paths

ROUGHNESS_PATHS = 256  # each of their steps counts, so few are enough


def check(raw: RawSolution) -> Verdict:
    plan, curve = raw.plan, raw.curve
    if raw.obstacle:
        return fixed_step.unmeasured(curve, raw.obstacle, partial(_advice, raw))
    try:
        plan.problem.drift(plan.grid.dt / 2, plan.problem.start)  # does it exist off the grid?
        compared, ratio = _compared(raw)
        roughness, snapshots = watch_paths(raw.method)
    except (BrokenExecutor, CancelledError):
        raise
    except Exception as error:  # whatever the drift raises between the grid's times
        return fixed_step.unmeasured(curve, obstacle_of(error), partial(_advice, raw))
    timing = Timing.of(
        plan.problem, snapshots, curve, plan.grid.steps, lambda _: None, cuts_at_jumps=False
    )
    series, moved = _bias_of_the_series(raw, compared, ratio), raw.statistics.displaced
    displaced = Bias(interpolated(plan.grid, moved.mean), interpolated(plan.grid, moved.stderr))
    total = Bias(series.mean + displaced.mean, np.hypot(series.stderr, displaced.stderr))
    unseen = timing.bias.copy()
    if plan.grid.steps > 1:  # both grids share the first step, so its bias is read from the second
        unseen[1] += np.abs(series.mean[2]) / 2
    measured = Measurement(total, unseen, roughness, timing.obstacle or _obstacle(raw, total))
    excess = total.excess(curve.noise)
    verdict = fixed_step.judge(curve, measured, lambda least: _advice(raw, max(least, excess)))
    is_named = np.isnan(verdict.step_bias) | (displaced.significant > NAMED_SHARE * curve.noise)
    return replace(
        verdict,
        step_bias=np.where(is_named, verdict.step_bias, series.mean),
        problems=verdict.problems or _gradient_problems(raw, compared, ratio),
    )


def _compared(raw: RawSolution) -> tuple[Statistics, int]:
    """The statistics of a run that has a grid of twice its step, and its steps to one of ours."""
    grid, window = raw.plan.grid, raw.plan.window
    if grid.steps >= FEW_STEPS and window != 1:
        return raw.statistics, 1
    finer = raw.plan.bare(grid=Grid(grid.T, 2 * grid.steps), window=window and 2 * window)
    return Pass.of(finer).run(finer).statistics, 2


def _bias_of_the_series(raw: RawSolution, compared: Statistics, ratio: int) -> Bias:
    """At first order, it is the change from dt to 2 dt, or twice that from dt / 2 to dt."""
    mean, stderr = ratio * compared.change.mean[::ratio], ratio * compared.change.stderr[::ratio]
    bias = Bias(mean[:, CHANGE], stderr[:, CHANGE])
    if not raw.method.grouped:
        return bias
    # Every restart adds noise to the change, which raises false alarms on a long run. Where
    # the change is lost in that noise, its average over time is read instead.
    lost = (bias.significant == 0) & (bias.stderr > raw.curve.noise)
    return Bias(
        np.where(lost, mean[:, AVERAGED], bias.mean),
        np.where(lost, stderr[:, AVERAGED], bias.stderr),
    )


def _obstacle(raw: RawSolution, bias: Bias) -> Obstacle | None:
    measured = np.isfinite(bias.mean + bias.stderr).all(axis=0)
    if not measured.any() or (np.isfinite(raw.whole.u).all(axis=0) & ~measured).any():
        return OVERFLOW
    if coarseness(raw) > 1:
        return Obstacle(TOO_COARSE)
    is_noise = bias.stderr > MOST_NOISE * raw.curve.noise.max(axis=0)
    return Obstacle(WILD_WEIGHTS, remedy=f"Call {ESTIMATE}.") if is_noise.any() else None


def _advice(raw: RawSolution, least: float) -> str:
    """For a step that must be divided by `least` or more."""
    plan, coarse = raw.plan, coarseness(raw)
    if coarse > 1 and (cause := faint_noise(raw)):
        return cause
    # What a stiff mode loses falls slowly at first, so the square is asked for, with a margin.
    factor = round_up(max(least, 2 * coarse**2))
    if factor * (plan.window or plan.grid.steps) > MAX_WINDOW:
        return (
            f"It would take a step of {plan.grid.dt / factor:.2g}, too many steps for solve: "
            "call estimate, which chooses the step itself."
        )
    return fixed_step.advice(plan.grid.dt / factor)


def _gradient_problems(raw: RawSolution, compared: Statistics, ratio: int) -> list[str]:
    """Each observable's gradient is judged against the largest standard error of its components."""
    if (stderr := raw.gradient_stderr) is None:
        return []
    largest = np.maximum(stderr.max(axis=1, keepdims=True), np.finfo(float).tiny)
    noise, change = np.broadcast_to(largest, stderr.shape).reshape(1, -1), compared.gradient_change
    bias = Bias(ratio * change.mean[:-1].reshape(1, -1), ratio * change.stderr[:-1].reshape(1, -1))
    if not np.isfinite(noise + bias.stderr).all():
        return ["The gradient is not finite. Check that the drift is finite on all sides of x0."]
    if not bias.matters(noise):
        return []
    worst = np.argmax(np.abs(bias.mean) / noise)
    return [
        f"The time step biases the gradient by {bias.mean.flat[worst]:.2g} ± "
        f"{bias.stderr.flat[worst]:.1g}, against a standard error of {noise.flat[worst]:.1g}. "
        f"Use dt={raw.plan.grid.dt / round_up(bias.excess(noise)):.10g}."
    ]


def coarseness(raw: RawSolution) -> float:
    """Above 1, the step is so coarse that no comparison of two steps need show its bias.

    In a mode with the eigenvalue a, the left-point rule drops the share |1 - z / (e^z - 1)| of the
    remainder R, where z = -a dt. `Displacement` puts that back to first order, which is enough only
    while it moves the mode by a small part of its standard deviation. So this is the furthest that
    the dropped R moves a mode, over MOST_LOST.
    """
    sde, dt, power = raw.plan.problem.sde, raw.plan.grid.dt, raw.statistics.power.mean
    modes = sde._modes
    a = modes.eigenvalues + np.minimum(raw.method.process.slope.mean(axis=0), 0)
    q = sde._scale**2 * (np.diag(modes.Q) if modes.coupled else modes.Q)
    response = np.sqrt(power) * sde.T * exprel(a * sde.T)  # to a constant R of that size
    dropped = np.abs(1 - 1 / exprel(-a * dt))
    width = np.sqrt(q * sde.T * exprel(2 * a * sde.T))
    return float(np.max(dropped * response / width)) / MOST_LOST


def watch_paths(method: Method) -> tuple[float, Snapshots]:
    """Along a few paths: the bias from fine structure in the drift (space.py), and snapshots."""
    problem, grid, mean = method.problem, method.grid, method.gaussian_on(method.grid).mean
    d, modes = problem.sde.d, problem.sde._modes
    n = min(ROUGHNESS_PATHS, largest(d))
    _, _, ramp = modes.factors(grid.dt)
    y, z = np.zeros((2, d, n))
    roughness, snapshots = Roughness(y + problem.start), Snapshots(y + problem.start, grid.steps)
    noise = normals(generator(method.seed, Stream.STRUCTURE), grid.steps, d, n)
    for j, t in enumerate(grid.t[1:].tolist()):
        method.process.advance(j, y, next(noise), mean[j + 1, :, None], z)
        drift = modes.from_user(problem.drift_or_nan(t, modes.to_user(z)))
        roughness.record(z, drift, ramp, np.ones(n, bool))
        snapshots.record(t, z)
    return roughness.bound(), snapshots
