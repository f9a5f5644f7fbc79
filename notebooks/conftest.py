"""Under nbval, the notebooks run as they do under make, but leave figures/ alone."""

import os
from functools import partial
from pathlib import Path

import nbval.kernel

from tools.jobs import share_the_cores
from tools.kernel import isolate, own_sockets

if "PYTEST_XDIST_WORKER" in os.environ:
    share_the_cores()
isolate(figures=Path(__file__).parents[1] / "build" / "nbval", asserts=True)
nbval.kernel.KernelManager = partial(nbval.kernel.KernelManager, **own_sockets())
