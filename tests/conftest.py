import _thread
import json
import os
import signal
import time
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import kolmo_solver as ks
from tools.jobs import share_the_cores

if "PYTEST_XDIST_WORKER" in os.environ:
    share_the_cores()
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def curves():
    """u(t) at t = 0, 0.01, ..., 1, from a separately written simulation (see the file)."""
    data = json.loads((Path(__file__).parent / "data" / "curves.json").read_text())
    return {name: np.array(entry["u"]) for name, entry in data.items()}


@pytest.fixture
def ctrl_c():
    """A script's background job ignores SIGINT, and then interrupt_main does nothing."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compiling takes seconds of max_seconds, so it must not fall to a test that gives few."""
    sde = ks.SDE(-1, lambda t, x: np.sin(x), [0.0, 0.0])
    for phi in (lambda x: x[:, 0], ks.observables.reaches(lambda x: x[:, 0], 1)):
        ks.estimate(sde, phi, atol=0.02, progress=False)


class Clock:
    def __init__(self):
        self.now = 0.0

    def slowed(self, function, seconds):
        def slow(*arguments):
            self.now += seconds
            return function(*arguments)

        return slow


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return clock


@pytest.fixture
def no_second_opinion(monkeypatch):
    """Call it to see what the other rules of a first passage do alone."""
    objection = "kolmo_solver._multilevel.events.opinion.SecondOpinion.objection"
    return lambda: monkeypatch.setattr(objection, lambda *_: None)
