"""Assumption: the steps resolve the drift in space, also on a barrier that few paths cross.

A step that is long beside the flow's rate on the barrier lets far too few paths out of their well,
and so does its half. The two then agree, and no path is there to show it. So the flow itself is
read, along lines through the cloud of states.
"""

import numpy as np

from .._checks import Array
from .._equation.problem import Problem

MOST_GROWTH = 1  # the rate times the step; at 4, five in six escapes from a well are lost
LINES = 4  # of each kind: see _directions
REACH, DENSITY = 10, 3  # of a line, in the cloud's standard deviations; and its points in each
AMONG = 2  # standard deviations; so many paths cross a nearer barrier that pairs show their bias
MOST_HEIGHT = 12  # Kramers' exponent: paths cross a higher barrier too seldom to matter
POLE = 1.5  # towards a pole the force grows by more than this from point to point
UNRESOLVED = "so long a step lets too few paths over a barrier in the drift"


@np.errstate(all="ignore")
def rate(problem: Problem, t: float, states: Array) -> float:
    """The drift's steepest slope where the flow parts, on a barrier within reach; 0 if none is."""
    centre = states.mean(axis=1, keepdims=True)
    cloud, A = states - centre, problem.sde.A
    far = problem.drift_or_nan(t, centre + REACH / 2 * cloud)
    far = np.nan_to_num(far - far.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    s, slopes = np.arange(-REACH * DENSITY, REACH * DENSITY + 1) / DENSITY, [0.0]
    for u in _directions(cloud, far):
        if (width := (u @ cloud).std()) <= 1e-9 * np.abs(u * centre.T).max():  # mere rounding
            continue
        x = centre + np.outer(u, width * s)
        drift = u @ problem.drift_or_nan(t, x)
        flow = drift + (A * u if A.ndim == 1 else u @ A) @ x
        slopes += list(np.diff(drift)[_barriers(flow)] * DENSITY / width)
    return float(max(slopes))


def _directions(cloud: Array, drifts: Array) -> Array:
    """The widest coordinates, and the principal axes of the states and of the drift further out."""
    if len(cloud) == 1:
        return np.ones((1, 1))
    widest = np.argsort(-cloud.std(axis=1))[:LINES]
    axes = (np.linalg.svd(a, full_matrices=False)[0][:, :LINES].T for a in (cloud, drifts))
    return np.vstack([np.arange(len(cloud)) == widest[:, None], *axes])


def _barriers(flow: Array) -> Array:
    """The points of a line after which the flow turns from backwards to forwards.

    In a well, the pull at one standard deviation gives the noise's strength, and so the heights.
    """
    middle, potential = len(flow) // 2, -np.nancumsum(flow) / DENSITY
    pull = (flow[middle - DENSITY] - flow[middle + DENSITY]) / 2
    is_low = potential - potential[middle] < MOST_HEIGHT * pull
    before, left, right, after = flow[:-3], flow[1:-2], flow[2:-1], flow[3:]
    is_pole = (left < POLE * before) & (before < 0) & (right > POLE * after) & (after > 0)
    found = 1 + np.flatnonzero((left < 0) & (right >= 0) & ~is_pole)
    return found[is_low[found] & (np.abs(found + 0.5 - middle) > AMONG * DENSITY).all()]
