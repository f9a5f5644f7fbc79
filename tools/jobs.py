"""How many programs run side by side: notebooks, the runs of a sweep, or pytest's workers."""

import os
import re
import runpy
from pathlib import Path

# The solver's reading of the machine. As a file, it is had without importing numba.
MACHINE = runpy.run_path(str(Path(__file__).parents[1] / "kolmo_solver" / "_machine.py"))
MEMORY = 1e9  # bytes for each, of the half of the memory that the solver allows itself


def count() -> int:
    """What make's -j says; or else one for each core, as far as the memory goes."""
    if typed := re.search(
        r"(?:^|\s)-j ?(\d+)", os.environ.get("MAKEFLAGS", "").partition(" -- ")[0]
    ):
        return int(typed[1])
    return int(max(1, min(MACHINE["cores"](), MACHINE["memory_limit"]() // MEMORY)))


def share_the_cores() -> None:
    """For a program that runs beside others. With over half of the cores, threads only queue."""
    if count() > 1:
        os.environ["PYTHON_CPU_COUNT"] = str((MACHINE["cores"]() + 1) // 2)


if __name__ == "__main__":
    print(count())
