"""A program written against 1658471. Run there, it wrote results.pickle."""

import pickle
from pathlib import Path

import numpy as np
from kolmo_helpers.observables import exceeds, mean_coordinate, reaches, stopped

import kolmo_helpers as kh

OU = kh.SDE([-1, -4], lambda t, x: np.sin(x) / 2 + (t >= 0.5), 0, breaks=[0.5])


def when_and_whether(time, x, hit):
    return np.stack([time, hit], axis=1)


def results():
    return {
        "solve": kh.solve(OU, exceeds(mean_coordinate, 0.5), n_samples=2000),
        "simulate": kh.simulate(OU, mean_coordinate, n_samples=2000),
        "reaches": kh.estimate(
            OU, reaches(mean_coordinate, lambda t: 1 - t / 2), 0.02, times=[0.5, 1]
        ),
        "stopped": kh.estimate(OU, stopped(mean_coordinate, 0.5, when_and_whether), atol=0.02),
        "rare": kh.estimate(OU, exceeds(mean_coordinate, 2.2), rtol=0.2),
    }


if __name__ == "__main__":
    stored = results(), reaches(mean_coordinate, 1)
    Path(__file__).with_name("results.pickle").write_bytes(pickle.dumps(stored))
