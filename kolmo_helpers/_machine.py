"""What this machine offers, and the refusal of requests that exceed it."""

import os
from pathlib import Path

import psutil


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_limit() -> float:
    """Half of the machine's memory, or of the container's if that is less."""
    total = psutil.virtual_memory().total
    try:
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or one without a limit
        pass
    return float(total / 2)


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise MemoryError(
            f"{request} needs about {size / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:,.1f} GB (half of this machine's memory). {remedy}"
        )
