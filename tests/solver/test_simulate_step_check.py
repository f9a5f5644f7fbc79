"""The rules of simulate's check that no assumption's test covers, each with it and without it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from truth import first

import kolmo_solver as ks
from benchmarks import controls
from kolmo_solver._direct import step_check

pytestmark = pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")


def test_one_long_step_is_compared_with_many(monkeypatch):
    """A step and its halves all leap over the place where the paths speed up."""

    def drift(t, x):
        return 1 + np.exp(-(((x - 0.25) / 0.06) ** 2))

    sde, truth = ks.SDE(0, drift, 0, 0.01), solve_ivp(drift, (0, 1), [0], max_step=0.01).y[0, -1]
    found = ks.simulate(sde, first, dt=1)
    assert not found.reliable and abs(found.u[-1] - truth) < found.error[-1]
    monkeypatch.setattr(step_check, "REFERENCE_STEPS", 2)
    found = ks.simulate(sde, first, dt=1)
    assert found.reliable and abs(found.u[-1] - truth) > 10 * found.error[-1]


def test_more_pairs_prevent_a_false_alarm(monkeypatch):
    _, program = controls.program("Binned and tabulated observables", 0)
    options = {"dt": 0.01, "method": "exponential-euler"}
    found = ks.simulate(program.sde, program.phi, **options)
    assert found.reliable and (abs(found.u[-1] - program.truth) < 2 * found.error[-1]).all()
    monkeypatch.setattr(step_check, "MOST_PAIRS", 0)
    assert "may bias" in ks.simulate(program.sde, program.phi, **options).problems[0]
