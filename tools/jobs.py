"""How many programs run side by side: notebooks, the runs of a sweep, or pytest's workers."""

import os
import re

import joblib
import psutil

MEMORY = 2e9  # bytes for each


def cores() -> int:
    return int(os.environ.get("PYTHON_CPU_COUNT") or joblib.cpu_count())


def count() -> int:
    """What make's -j says; or else one for each core, as far as the memory goes."""
    options = os.environ.get("MAKEFLAGS", "").partition(" -- ")[0]
    if typed := re.search(r"(?:^|\s)-j ?(\d+)", options):
        return int(typed[1])
    return int(max(1, min(cores(), psutil.virtual_memory().total // MEMORY)))


def share_the_cores() -> None:
    """For a program that runs beside others. With over half of the cores, threads only queue."""
    if count() > 1:
        os.environ["PYTHON_CPU_COUNT"] = str((cores() + 1) // 2)


if __name__ == "__main__":
    print(count())
