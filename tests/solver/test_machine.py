"""Machines other than ours: more cores, and nowhere to write."""

import subprocess
import sys

import pytest

from kolmo_solver import _machine

pytestmark = pytest.mark.slow


def test_the_number_of_cores_can_be_set(monkeypatch):
    monkeypatch.setenv("PYTHON_CPU_COUNT", "37")
    assert _machine.cores() == 37


def test_it_runs_where_no_cache_can_be_written_and_loads_no_matplotlib():
    program = """
import sys, tempfile
def refuse(*_, **__): raise PermissionError  # how numba tries a folder; root could write to any
tempfile.TemporaryFile = refuse
import kolmo_solver as ks
sol = ks.simulate(ks.models.dyadic(2), lambda x: x[:, 0], n_samples=200)
print(sol.reliable, ks._sampling.blocks.draw.stats.cache_path, "matplotlib" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120)
    assert output == "True None False\n"
