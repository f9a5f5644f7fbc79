"""QMCPy's multilevel quasi-Monte Carlo, `CubMLQMC`, on an integrand that takes the time steps.

QMCPy has no time stepper, so it gets the exponential trapezoid in NumPy. Its Sobol points drive
the leading principal components of the paths, and pseudo-random numbers the rest. Points for all
d × steps normals would take gigabytes, since it holds each doubling of a level at once.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import qmcpy
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import kolmo_solver as ks
from kolmo_solver._checks import Array

from . import schemes
from .cases import Case
from .settings import Z95, bias_at

SOBOL, REPLICATIONS, FIRST_POINTS = 128, 16, 16


class OverBudget(Exception):
    pass


@dataclass
class _Job:
    case: Case
    sde: ks.SDE
    steps: list[int]  # on each level
    rng: np.random.Generator
    budget: float  # in states
    buffer: Array = field(default_factory=lambda: np.empty(schemes.NOISE))


def integrate(
    case: Case, sde: ks.SDE, steps: list[int], atol: float, seed: int, budget: float = math.inf
) -> tuple[float, float, int]:
    """u, its standard error and the number of paths, on one core. `sde` is the case's, or a copy.

    It is given its levels and the bias of the last, and chooses the paths on each.
    """
    job = _Job(case, sde, steps, np.random.Generator(np.random.SFC64(seed)), budget)
    points = qmcpy.DigitalNetB2(_dimension(job, 0), replications=REPLICATIONS, seed=seed)
    stderr = (atol - bias_at(case, schemes.TRAPEZOID, steps[-1])) / Z95
    # It stops when the variance of one replication, not of their mean, is under rmse_tol^2 / 2.
    solver = _KnownBias(
        _Level(points, job, None),
        rmse_tol=stderr * math.sqrt(2 * (REPLICATIONS - 1)),
        n_init=FIRST_POINTS,
        levels_min=len(steps) - 1,
    )
    with threadpool_limits(1):
        u, data = solver.integrate()
    return float(u), math.sqrt(data.var_level.sum() / (REPLICATIONS - 1)), int(data.n_total)


class _KnownBias(qmcpy.CubMLQMC):
    def _update_bias_estimate(self, data: Any) -> None:
        data.bias_estimate = 0.0  # already taken off the tolerance


class _Level(qmcpy.integrand.AbstractIntegrand):
    def __init__(self, sampler: Any, job: _Job, level: int | None) -> None:
        """The solver takes an integrand without a level, and spawns the levels from it."""
        self.sampler, self.true_measure = sampler, qmcpy.Uniform(sampler)
        self.job, self.level, self.multilevel = job, level or 0, True
        self.cost = job.steps[self.level] * (1.5 if level else 1)
        shape = () if level is None else (2,)
        super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

    def dimension_at_level(self, level: int) -> int:
        return _dimension(self.job, level)

    def _spawn(self, level: int, sampler: Any) -> "_Level":
        return _Level(sampler, self.job, level)

    def g(self, t: Array, **_: Any) -> Array:
        """phi at the coarse step and at the fine one."""
        job, points = self.job, t.reshape(-1, t.shape[-1])
        job.budget -= len(points) * self.cost
        if job.budget < 0:
            raise OverBudget
        parts = math.ceil(len(points) / schemes.batch(job.sde.d, job.steps[self.level]))
        values = [self._pair(part) for part in np.array_split(points, parts)]
        return np.hstack(values).reshape(2, *t.shape[:-1])

    def _pair(self, points: Array) -> Array:
        job, sde, method = self.job, self.job.sde, schemes.TRAPEZOID
        steps, leading = job.steps[self.level], ndtri(points.T)
        noise = job.buffer[: sde.d * steps * len(points)].reshape(sde.d, steps, -1)
        job.rng.standard_normal(out=noise)
        for mode, (columns, vectors) in components(job.case, steps).items():
            noise[mode] += vectors.T @ (leading[columns] - vectors @ noise[mode])
        noise = noise.swapaxes(0, 1)
        noise *= schemes.spread(sde, steps)
        fine = job.case.phi(schemes.final_states(sde, method, noise))
        if not self.level:
            return np.array([np.zeros(len(fine)), fine])
        coarse = schemes.final_states(sde, method, schemes.coarsened(sde, method, noise))
        return np.array([job.case.phi(coarse), fine], dtype=float)


def _dimension(job: _Job, level: int) -> int:
    return min(SOBOL, job.sde.d * job.steps[level])


@cache
def components(case: Case, steps: int) -> dict[int, tuple[Any, Array]]:
    """For each mode: which Sobol coordinates it gets, and their directions among its normals."""
    sde, lag = case.sde, np.subtract.outer(np.arange(steps), np.arange(steps))
    paths = np.tril(np.exp(np.multiply.outer(sde.T / steps * sde.A, np.abs(lag))))
    paths[:, -1] *= math.sqrt(steps)  # the final time counts as much as all the others
    with threadpool_limits(1):
        _, sizes, vectors = np.linalg.svd(paths * schemes.spread(sde, steps)[..., None])
    modes, ranks = np.divmod(np.argsort(-sizes, axis=None, kind="stable")[:SOBOL], steps)
    return {m: (modes == m, vectors[m, ranks[modes == m]]) for m in np.unique(modes)}
