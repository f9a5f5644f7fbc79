"""A request that is too large is refused at once, and caches keep to their room."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from truth import first

import kolmo_solver as ks
from kolmo_solver import _machine
from kolmo_solver._stepping import steps

GOOD = {"A": [-1, -2, -3], "drift": lambda t, x: -np.tanh(x), "x0": [1, 0, -1], "T": 0.2}


SDE = ks.SDE(**GOOD)


@pytest.mark.parametrize(
    "request_, remedy",
    [
        (lambda: ks.solve(SDE, first, dt=1e-10), "square of T/dt.*restart"),
        (lambda: ks.solve(SDE, first, n_samples=1e13, states_at=0.2), "states_at"),
        (lambda: ks.simulate(SDE, first, n_samples=1e13, states_at=0.2), "states_at"),
        (lambda: ks.NoiseBank(SDE, n_samples=1e12), "same seed"),
        (lambda: SDE.replace(A=scipy.sparse.eye(10**6, k=1)), "eigenbasis"),
    ],
)
def test_requests_too_large_for_memory(request_, remedy):
    with pytest.raises(MemoryError, match=f"needs about .* GB.*{remedy}"):
        request_()


def test_a_kernel_that_would_never_finish():
    with pytest.raises(ValueError, match="limit is 20,000 steps.*restart"):
        ks.solve(SDE, first, n_samples=10, dt=4e-6)


OU = ks.SDE(-1, lambda t, x: np.sin(x), 1.0)


def test_only_the_step_matrices_that_fit_are_kept(monkeypatch):
    sde, times = ks.SDE([[-1, 1], [0, -1]], OU.drift, 1.0), np.geomspace(0.1, 1, 12)
    roomy = ks.estimate(sde, first, 0.1, times=times)
    monkeypatch.setattr(steps, "MOST_KEPT", 20_000)
    assert np.array_equal(ks.estimate(sde, first, 0.1, times=times).u, roomy.u)
    cache = steps.Steps(sde)
    for h in np.geomspace(0.1, 1, 50):
        cache(h, steps.TRAPEZOID)
    assert len(cache._kept) <= 10


@pytest.mark.parametrize("run", [ks.solve, ks.simulate, ks.estimate])
def test_memory_is_refused_before_the_drift_is_tried(run, monkeypatch):
    monkeypatch.setattr(_machine, "memory_limit", lambda: 1e8)
    sde = ks.SDE(-np.ones(100_000), lambda t, x: pytest.fail("it was tried"), 1)
    with pytest.raises(MemoryError, match="dimension 100,000"):
        run(sde, first)


def test_too_many_times():
    with pytest.raises(ValueError, match="times has 1,000,001 entries.*limit is 1,000,000"):
        ks.estimate(OU, first, times=np.linspace(0, 1, 1_000_001))
