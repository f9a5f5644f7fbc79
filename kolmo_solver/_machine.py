"""What this machine offers, and the refusal of requests that exceed it."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS = Path("/proc/self/cgroup")  # Linux's control groups, which containers and Slurm use
MOUNT = Path("/sys/fs/cgroup")


def cores() -> int:
    """Those that this process may run on, or its CPU quota if that is less.

    PYTHON_CPU_COUNT overrides the first, as it does for Python itself from version 3.13.
    """
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (given := os.environ.get("PYTHON_CPU_COUNT", "")).isdecimal():
        count = int(given)
    quotas = _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min([count or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def memory_limit() -> float:
    """Half of the machine's memory, or of the job's, container's or process's if that is less."""
    sizes = [psutil.virtual_memory().total]
    sizes += [size for (size,) in _limits("memory", ["memory.max"], ["memory.limit_in_bytes"])]
    if hasattr(psutil, "RLIMIT_AS"):  # what `ulimit -v` sets
        cap, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        sizes += [cap] if cap > 0 else []
    return float(min(sizes) / 2)


def _limits(controller: str, version_2: list[str], version_1: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, from our control group and each one above it that has a limit."""
    try:
        groups = [line.split(":", 2) for line in CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in groups:
        if controllers and controller not in controllers.split(","):
            continue
        top, names = (MOUNT / controller, version_1) if controllers else (MOUNT, version_2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                text = " ".join((top / folder / name).read_text() for name in names)
                if min(numbers := [int(word) for word in text.split()]) > 0:
                    yield numbers


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise MemoryError(
            f"{request} needs about {size / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:,.1f} GB (half of the memory available here). {remedy}"
        )
