"""What this machine offers, and the refusal of requests that exceed it."""

import os

import joblib
import psutil


def cores() -> int:
    """Those that this process may use. PYTHON_CPU_COUNT overrides it, as for Python itself."""
    return int(os.environ.get("PYTHON_CPU_COUNT") or joblib.cpu_count())


def memory_limit() -> float:
    return float(psutil.virtual_memory().total / 2)


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > (limit := memory_limit()):
        raise MemoryError(
            f"{request} needs about {size / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:,.1f} GB (half of this machine's memory). {remedy}"
        )
