"""What every notebook shares: where its figures go, and how its claims are checked."""

import ast
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .plots import Figure

COLUMNS = 100  # of a printed warning; a notebook would break longer lines in the middle of a word


def defaults(source: Path) -> dict[str, Any]:
    """The values in the parameters cell of a notebook's .py file. They must be literals."""
    text = source.read_text(encoding="utf-8")
    cell = re.search(r'^# %%[^\n]*"parameters"[^\n]*\n(.*?)(?=^# %%|\Z)', text, re.M | re.S)
    if cell is None:
        raise ValueError(f'{source.name} has no cell tagged "parameters".')
    lines = [line for line in ast.parse(cell[1]).body if isinstance(line, ast.Assign)]
    return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in lines}


class Report:
    """A notebook's output. It runs in notebooks/, beside the source that holds its defaults.

    At the defaults, claims are asserted and figures go to figures/. At other values, claims are
    only reported and figures go to runs/interactive/. KOLMO_FIGURES overrides the folder, and
    KOLMO_ASSERT=1 asserts at any values.
    """

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.values, source = values, Path(f"{name}.py")
        self.defaults = defaults(source) if source.exists() else None
        self.failed: list[str] = []
        # Python's own format would store this machine's paths in the notebook.
        warnings.filterwarnings("always", "This answer is not reliable")
        warnings.showwarning = _print_warning

    @property
    def at_defaults(self) -> bool:
        known = self.defaults
        return known is not None and all(self.values.get(name) == known[name] for name in known)

    @property
    def live(self) -> bool:
        """Whether a reader runs this cell. papermill and nbval tell the kernel that none does."""
        ipython = sys.modules.get("IPython")  # a kernel has imported it
        kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
        return kernel is not None and bool(kernel.get_parent()["content"].get("allow_stdin"))

    def save(self, figure: "Figure", name: str) -> Path:
        """Write name.png, name.pdf and name.csv; returns their folder."""
        default = "../figures" if self.at_defaults else "../runs/interactive"
        figure.save(folder := Path(os.environ.get("KOLMO_FIGURES", default)), name)
        return folder

    def show(self, figure: "Figure", name: str, alt: str | None = None) -> None:
        """Save the figure, and display it. `alt` describes it to a reader who cannot see it."""
        import matplotlib.pyplot as plt

        folder = self.save(figure, name)
        if plt.get_backend().endswith("inline"):  # which would draw it all again
            from IPython.display import Image, display

            display(Image(folder / f"{name}.png", alt=alt))
            plt.close(figure.figure)
        else:
            plt.show()

    def claim(self, claim: str, here: str, check: str, holds: object, *, so: str = "yes") -> None:
        """`so` is the verdict if the check holds, for one that goes against the paper."""
        print(f"{claim}\n  Here:  {here}\n  Check: {check} ... {so if holds else 'NO'}\n")
        if not holds:
            self.failed.append(f"{check} (here: {here})")

    def conclude(self) -> None:
        failed, self.failed = self.failed, []
        ours = self.at_defaults and Path("conftest.py").exists()  # not a reader's copy
        if not (ours or os.environ.get("KOLMO_ASSERT") == "1"):
            print("With other parameters, or in a copy, the checks are reported, not asserted.")
        elif failed:
            raise AssertionError("; ".join(failed))
        else:
            print("All checks hold.")


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    for line in f"{category.__name__}: {message}".splitlines():
        print(textwrap.fill(line, COLUMNS, subsequent_indent="  ", break_on_hyphens=False))
