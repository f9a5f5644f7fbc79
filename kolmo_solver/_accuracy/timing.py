"""Whether the equal steps of `solve` and `simulate` resolve the equation in time (see time.py).

Both verbs measure their bias against a run at half the step. That comparison shows whatever the
half step resolves, so the scan only has to bound what the half step misses too.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Tick
from . import rotation
from .bias import BIAS_AIM, LIMIT_AT_END
from .snapshots import SNAPSHOT_PATHS, SNAPSHOT_TIMES, Snapshots, sensitivity
from .step import Curve, Obstacle
from .time import PARTS, Mesh, Scan

# Times at which the inputs are sampled. The first is about as many calls of the drift as solve
# makes at its defaults. A run gets the second if the first would add over SCAN_SHARE to its states.
USUAL_SAMPLES, FEW_SAMPLES = 1009, 101
SCAN_SHARE = 0.1
ADVICE_INTERVALS = 200  # that may be cut to find which step would do

BETWEEN_STEPS = "the equation changes in time between the steps"


@dataclass(frozen=True)
class Timing:
    mesh: Mesh
    bias: Array  # like u: a bound on what no comparison of two steps shows
    obstacle: Obstacle | None = None  # if that bound is too large to be of use

    @classmethod
    def of(
        cls,
        problem: Problem,
        snapshots: Snapshots,
        curve: Curve,
        steps: int,
        tick: Tick,
        cuts_at_jumps: bool,
    ) -> "Timing":
        """A comparison that ends its steps at the jumps sees any pulse that the scan finds. Any
        other sees only the pulses that last a whole step."""
        T, n_samples = problem.sde.T, curve.n_samples
        dt, half_steps = T / steps, 2 * steps
        # Long intervals are quicker, and mostly enough. Halving them leads to the check's steps.
        stride = PARTS * 2 ** max(math.ceil(math.log2(half_steps / PARTS / SNAPSHOT_TIMES)), 0)
        edges = T * np.append(np.arange(0, half_steps, stride) / half_steps, 1)
        is_small = SCAN_SHARE * steps * n_samples < SNAPSHOT_PATHS * USUAL_SAMPLES
        scan = Scan(problem, snapshots, edges, FEW_SAMPLES if is_small else USUAL_SAMPLES, tick)

        size = sensitivity(curve.u, curve.noise * n_samples**0.5)
        stderr = n_samples**-0.5  # of the state, in its spreads
        shortest_pulse = 0.0 if cuts_at_jumps else (1 - 1e-6) * dt
        mesh = scan.mesh(BIAS_AIM * stderr, (1 - 1e-6) * PARTS * dt / 2, shortest_pulse)
        if mesh.missed > min(LIMIT_AT_END * stderr, scan.most_missed):
            finer = scan.mesh(BIAS_AIM * stderr, most_intervals=ADVICE_INTERVALS)
            needed = min(2 * finer.narrowest / PARTS, np.diff(finer.jumps).min(initial=dt / 2))
            return cls(mesh, mesh.missed * size, Obstacle(BETWEEN_STEPS, dt / needed))
        turns = rotation.steps_per_time(problem) * dt / 2
        if turns > 1 and (scan.varies or rotation.drift_sees_it(problem)):
            return cls(mesh, mesh.missed * size, Obstacle(rotation.ROTATES_TOO_FAST, turns))
        return cls(mesh, mesh.missed * size)
