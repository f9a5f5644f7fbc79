"""What every notebook shares: where its figures go, and how its claims are checked."""

import ast
import json
import os
import re
import sys
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .plots import Figure

PROJECT = Path(__file__).resolve().parents[1]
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
    """A notebook's output. `values` are its globals(), and its source holds their defaults.

    In the project, at the defaults, claims are asserted and figures go to figures/. At other values
    claims are only reported, and figures go to runs/interactive/. From any other folder they go to
    runs/ there. KOLMO_FIGURES overrides the folder, and KOLMO_ASSERT=1 asserts at any values.
    """

    def __init__(self, name: str, values: dict[str, Any]) -> None:
        sources = [
            file for f in (Path(), PROJECT / "notebooks") if (file := f / f"{name}.py").exists()
        ]
        self.values, self.defaults = values, defaults(sources[0]) if sources else {}
        self.in_project = Path.cwd() in (PROJECT, PROJECT / "notebooks")
        self.failed: list[str] = []
        self.results: dict[str, dict[str, Any]] = {"numbers": {}, "claims": {}}
        for key, value in self.parameters.items():  # papermill's -p knows no types
            if isinstance(value, str) and not isinstance(self.defaults[key], str):
                raise TypeError(f"{key} is the text {value!r}. Try papermill's -y '{key}: ...'.")
            if type(self.defaults[key]) is int and isinstance(value, float) and value % 1 == 0:
                values[key] = int(value)
        if self.defaults and not self.at_defaults:
            print("These are not the default values. The text describes the defaults.")
        if "KOLMO_FIGURES" not in os.environ:
            print(f"Figures go to {os.path.relpath(self.folder)}/")
        # Python's own format would store this machine's paths in the notebook.
        warnings.filterwarnings("always", "This answer is not reliable")
        warnings.showwarning = _print_warning

    @property
    def parameters(self) -> dict[str, Any]:
        return {k: np.asarray(self.values[k]).tolist() for k in self.defaults if k in self.values}

    @property
    def at_defaults(self) -> bool:
        return bool(self.defaults) and self.defaults | self.parameters == self.defaults

    @property
    def folder(self) -> Path:
        ours = PROJECT / ("figures" if self.at_defaults else "runs/interactive")
        return Path(os.environ.get("KOLMO_FIGURES") or (ours if self.in_project else "runs"))

    @property
    def live(self) -> bool:
        """Whether a reader runs this cell. papermill and nbval tell the kernel that none does."""
        ipython = sys.modules.get("IPython")  # a kernel has imported it
        kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
        return kernel is not None and bool(kernel.get_parent()["content"].get("allow_stdin"))

    def save(self, figure: "Figure", name: str) -> Path:
        """Write name.png, .pdf and .csv, and name.json to explain that; returns their folder."""
        if self.values.get("page_width"):
            figure.fit_page(self.values["page_width"])
        figure.save(self.folder, name, self.parameters)
        return self.folder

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

    def numbers(self, **named: Any) -> None:
        """The notebook's key numbers, each a column in the table of a sweep."""
        self.results["numbers"] |= {name: float(f"{value:.6g}") for name, value in named.items()}

    def claim(self, claim: str, here: str, check: str, holds: object, *, so: str = "yes") -> None:
        """`so` is the verdict if the check holds, for one that goes against the paper."""
        verdict = self.results["claims"][" ".join(claim.split())] = so if holds else "NO"
        print(f"{claim}\n  Here:  {here}\n  Check: {check} ... {verdict}\n")
        if not holds:
            self.failed.append(f"{check} (here: {here})")

    def conclude(self) -> None:
        failed, self.failed = self.failed, []
        if self.folder != PROJECT / "figures":
            self.folder.mkdir(parents=True, exist_ok=True)
            results = {"parameters": self.parameters, **self.results}
            (self.folder / "results.json").write_text(json.dumps(results, default=str), "utf-8")
        if not (self.at_defaults and self.in_project or os.environ.get("KOLMO_ASSERT") == "1"):
            print("With other parameters, or in a copy, the checks are reported, not asserted.")
        elif failed:
            raise AssertionError("; ".join(failed))
        else:
            print("All checks hold.")


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    for line in f"{category.__name__}: {message}".splitlines():
        print(textwrap.fill(line, COLUMNS, subsequent_indent="  ", break_on_hyphens=False))
