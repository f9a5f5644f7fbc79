"""max_seconds holds from the first moment.

Time is counted, not measured: the clock here moves only when the drift is called.
"""

import numpy as np
import pytest
from truth import first

import kolmo_solver as ks
from kolmo_solver._stepping import steps

pytestmark = pytest.mark.slow

OU = ks.SDE(-1, lambda t, x: np.sin(x), 1.0)


@pytest.mark.parametrize(
    "sde, times, seconds",
    [
        (OU, None, 0.25),  # time runs out in the trial of the drift
        (OU, None, 0.01),  # in the scan for pulses
        (OU.replace(drift=lambda t, x: np.sin(1e4 * t) - x), None, 5e-4),  # in the mesh
        (ks.SDE([[0, 1e7], [-1e7, 0]], OU.drift, [1, 0]), None, 5e-4),  # in the first paths
        (OU, np.linspace(0, 1, 100_000), 5e-4),
    ],
)
def test_max_seconds_bounds_the_whole_call(clock, sde, times, seconds):
    slow = sde.replace(drift=clock.slowed(sde.drift, seconds))
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds=2"):
        found = ks.estimate(slow, first, times=times, max_seconds=2, workers=1)
    assert clock.now <= 2 + 5 * seconds and np.isinf(found.error[-1]) and repr(found)


def test_a_slow_start_is_not_taken_for_the_pace(clock):
    """Such is compiling, on a machine's first call."""

    def drift(t, x):
        if len(x) > 100:
            clock.now = max(clock.now, 5) + 1e-7 * len(x)
        return np.sin(x)

    assert ks.estimate(OU.replace(drift=drift), first, atol=2e-4, max_seconds=20).reliable


def test_step_matrices_are_built_as_paths_reach_them(clock, monkeypatch):
    monkeypatch.setattr(steps.Step, "of", clock.slowed(steps.Step.of, 0.1))
    sde = ks.SDE([[-1, 1], [0, -1]], OU.drift, 1.0)
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds=2"):
        ks.estimate(sde, first, times=np.geomspace(1e-3, 1, 200), max_seconds=2, workers=1)
    assert clock.now <= 2.35
