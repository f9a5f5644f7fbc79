"""A program written against 25342cd. There, `python program.py` wrote results.pickle."""

import pickle
import warnings

import numpy as np

import kolmo_helpers as kh

CUBIC = kh.models.cubic_bounded(4, T=0.1)
DENSE = CUBIC.replace(A=np.diag(CUBIC.A) + 0.1, sigma=0.8)
COUPLED = DENSE.replace(Q=np.eye(4) + 0.3 * np.eye(4, k=1) + 0.3 * np.eye(4, k=-1))
WIDE = kh.models.dyadic(70, lam=1.01, T=0.055)


def phi(x):
    return np.stack([x[:, 0], kh.observables.outside_unit_ball(x - 0.5)], axis=1)


def results():
    n = {"n_samples": 3000, "seed": 3}
    with warnings.catch_warnings(action="ignore", category=kh.ReliabilityWarning):
        return {
            "ode": kh.solve(CUBIC, phi, **n),
            "none": kh.solve(DENSE, phi, shift="none", tol=1e-3, **n),
            "coupled": kh.solve(COUPLED, phi, dt=0.005, **n),
            "fitted": kh.solve(DENSE, phi, shift="fitted", **n),
            "restart": kh.solve(kh.models.dyadic(6, T=0.6), phi, restart=0.1, dt=0.02, **n),
            "bank": kh.solve(WIDE, kh.observables.mean_coordinate, bank=kh.NoiseBank(WIDE, **n)),
            "states": kh.solve(CUBIC, phi, n_samples=40, states_at=0.05),
            "simulate": kh.simulate(WIDE, phi, substeps=3, **n),
            "simulate dense": kh.simulate(DENSE, phi, n_samples=40, states_at=0.05),
            "simulate coupled": kh.simulate(COUPLED, phi, **n),
            "euler-maruyama": kh.simulate(COUPLED, phi, method="euler-maruyama", **n),
        }


if __name__ == "__main__":
    with open("results.pickle", "wb") as file:
        pickle.dump(results(), file)
        pickle.dump((COUPLED, kh.NoiseBank(COUPLED, n_samples=10), kh.ReliabilityWarning), file)
