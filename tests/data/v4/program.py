"""A program written against f0a7f26. Run there, it wrote results.pickle and objects.pickle."""

import pickle
import warnings
from functools import partial
from pathlib import Path

import cloudpickle
import kolmo_helpers.models as models
import numpy as np
import scipy.stats
from kolmo_helpers.observables import exceeds, mean_coordinate, reaches, stopped

import kolmo_helpers as kh
from kolmo_helpers import measures, plots

CUBIC = models.cubic_bounded(3, b0=1.5, T=0.1)
EQUATIONS = {
    "cubic": CUBIC,
    "quadratic": models.quadratic(3, y_bar=1, T=0.1),
    "dyadic": models.dyadic(3, T=0.1),
    "burgers": models.burgers(kh.Torus(2, zero_mean=True), T=0.1),
    "navier-stokes": models.navier_stokes(kh.Torus(2, ndim=2, zero_mean=True), T=0.1),
    "coupled": CUBIC.replace(Q=np.eye(3) + 0.2),
    "rotating": CUBIC.replace(A=np.eye(3, k=1) - np.eye(3, k=-1), sigma=[0, 1, 1]),
    "changing noise": CUBIC.replace(sigma=np.poly1d([1, 1]), breaks=[0.05]),
    "start from samples": CUBIC.replace(x0=np.arange(12.0).reshape(4, 3) / 12),
    "start from laws": CUBIC.replace(x0=[scipy.stats.norm(1, 0.1), 0, 1]),
    "start from a law": CUBIC.replace(x0=scipy.stats.multivariate_normal(np.ones(3), 0.01)),
}


def simulated(sde):
    return kh.simulate(sde, mean_coordinate, n_samples=500, seed=4)


def results():
    n = {"n_samples": 2000, "seed": 4}
    with warnings.catch_warnings(action="ignore", category=kh.ReliabilityWarning):
        return {name: simulated(sde) for name, sde in EQUATIONS.items()} | {
            "iterates": kh.solve(CUBIC, mean_coordinate, tol=1e-3, **n),
            "fitted": kh.solve(CUBIC, mean_coordinate, shift="fitted", gradient=True, **n),
            "restart": kh.solve(CUBIC, mean_coordinate, restart=0.05, **n),
            "bank": kh.solve(CUBIC, mean_coordinate, bank=kh.NoiseBank(CUBIC, **n)),
            "flagged": kh.solve(CUBIC, mean_coordinate, n_samples=20, states_at=0.1),
            "estimate": kh.estimate(CUBIC, mean_coordinate, atol=0.01, times=[0.05, 0.1]),
            "reaches": kh.estimate(CUBIC, reaches(mean_coordinate, 1.1), atol=0.02),
            "rare": kh.estimate(CUBIC, exceeds(mean_coordinate, 1.4), rtol=0.3),
        }


def objects():
    """What cloudpickle stores of a session: its lambdas name the modules that they use."""
    return {
        "equations": EQUATIONS,
        "bank": kh.NoiseBank(CUBIC, n_samples=200, seed=4),
        "event": stopped(mean_coordinate, 1.1, lambda time, x, hit: hit),
        "by module": lambda: kh.simulate(models.dyadic(3, T=0.1), mean_coordinate, n_samples=500),
        "verbs": [partial(verb, progress=False) for verb in (kh.solve, kh.simulate, kh.estimate)],
        "names": [kh.ReliabilityWarning, kh.per_state, kh.Report, plots.band, measures.cloud_gaps],
    }


if __name__ == "__main__":
    Path(__file__).with_name("results.pickle").write_bytes(pickle.dumps(results()))
    Path(__file__).with_name("objects.pickle").write_bytes(cloudpickle.dumps(objects()))
