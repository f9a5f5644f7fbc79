"""Under nbval, the notebooks run as they do under make, but leave figures/ alone."""

from pathlib import Path

from tools.kernel import isolate

isolate(figures=Path(__file__).parents[1] / "build" / "nbval")
