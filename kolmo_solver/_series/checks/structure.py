"""The check for structure in the drift that is finer than a step, along a few Gaussian paths."""

import numpy as np

from ..._accuracy.snapshots import Snapshots
from ..._accuracy.space import Roughness
from ..._sampling.blocks import largest
from ..._sampling.streams import Stream, generator, normals
from ..average import Method

ROUGHNESS_PATHS = 256  # each of their steps counts, so few are enough


def watch_paths(method: Method) -> tuple[float, Snapshots]:
    """The bound on the bias from such structure (see space.py), and where the paths go."""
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
