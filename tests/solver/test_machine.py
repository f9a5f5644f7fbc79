"""Machines other than ours: control groups, and nowhere to write."""

import os
import subprocess
import sys

import pytest

from kolmo_solver import _machine

pytestmark = pytest.mark.slow

V1, V2 = "4:memory:/slurm/job/step\n2:cpu,cpuacct:/slurm/job\n0::/", "0::/slurm/job/step"
UNLIMITED_V1 = {"memory/slurm/job/step/memory.limit_in_bytes": 2**63, "cpu/cpu.cfs_quota_us": -1}


@pytest.mark.parametrize(
    "groups, files, memory, cores",
    [
        (V2, {"slurm/job/memory.max": 2000, "slurm/job/step/memory.max": "max"}, 1000, 8),
        (V2, {"slurm/cpu.max": "250000 100000", "slurm/job/cpu.max": "max 100000"}, None, 3),
        ("0::/", {"memory.max": 2000, "cpu.max": "10000 100000"}, 1000, 1),
        (V1, UNLIMITED_V1 | {"memory/slurm/job/memory.limit_in_bytes": 2000}, 1000, 8),
        (V1, UNLIMITED_V1 | {"cpu/cpu.cfs_period_us": 100}, None, 8),
        (V1, {"cpu/cpu.cfs_quota_us": 200, "cpu/cpu.cfs_period_us": 100}, None, 2),
        (None, {}, None, 8),
    ],
)
def test_control_groups(monkeypatch, tmp_path, groups, files, memory, cores):
    for name, content in (files | ({"groups": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(_machine, "MOUNT", tmp_path)
    monkeypatch.setattr(_machine, "CGROUPS", tmp_path / "groups")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.delenv("PYTHON_CPU_COUNT", raising=False)
    assert _machine.cores() == cores
    monkeypatch.setenv("PYTHON_CPU_COUNT", "2")
    assert _machine.cores() == min(cores, 2)
    assert _machine.memory_limit() == (memory or _machine.psutil.virtual_memory().total / 2)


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
