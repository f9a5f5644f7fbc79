"""What every notebook shares: where its figures go, and how its claims are checked."""

import ast
import json
import os
import re
import sys
import textwrap
import warnings
from dataclasses import is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._files import write_json
from .paper.results import UNCHECKED

if TYPE_CHECKING:
    from .plots import Figure

PROJECT = Path(__file__).resolve().parents[1]
FAILED = "not confirmed: the check below fails"
COLUMNS = 100  # of a printed warning; a notebook would break longer lines in the middle of a word


def defaults(source: Path) -> dict[str, Any]:
    """The values in the parameters cell of a notebook's .py file. They must be literals."""
    text = source.read_text(encoding="utf-8")
    cell = re.search(r'^# %%[^\n]*"parameters"[^\n]*\n(.*?)(?=^# %%|\Z)', text, re.M | re.S)
    if cell is None:
        raise ValueError(f'{source.name} has no cell tagged "parameters".')
    return {name: ast.literal_eval(value) for name, value in assignments(cell[1]).items()}


def assignments(code: str) -> dict[str, ast.expr]:
    lines = [line for line in ast.parse(code).body if isinstance(line, ast.Assign)]
    return {ast.unparse(line.targets[0]): line.value for line in lines}


def _like(default: Any, value: Any, name: str) -> Any:
    """papermill passes 5e2 or false as text, and 1e4 as a float."""
    if isinstance(value, str) and not isinstance(default, str):
        try:
            value = json.loads(value.lower())
        except ValueError:
            raise TypeError(f"{name} is the text {value!r}. Write it like {default}.") from None
    if isinstance(default, list) and isinstance(value, list):
        return [_like(default[0], item, name) for item in value]
    is_whole = type(default) is int and isinstance(value, float) and value.is_integer()
    return int(value) if is_whole else value


class Report:
    """A notebook's output. `values` are its globals(), and its source names its parameters.

    Figures go under runs/, and claims are reported. make sets KOLMO_FIGURES to name another folder,
    and KOLMO_ASSERT=1 to have the claims asserted.
    """

    def __init__(self, name: str, values: dict[str, Any]) -> None:
        sources = [folder / f"{name}.py" for folder in (Path(), PROJECT / "notebooks")]
        known = next((defaults(source) for source in sources if source.exists()), {})
        values.update({k: _like(known[k], values[k], k) for k in known if k in values})
        self.values, self.names = values, [key for key in known if key in values]
        self.failed: list[str] = []
        self.results: dict[str, dict[str, Any]] = {"numbers": {}, "claims": {}}
        in_project = Path.cwd() in (PROJECT, PROJECT / "notebooks")
        runs = PROJECT / "runs/interactive" if in_project else "runs"
        self.folder = Path(os.environ.get("KOLMO_FIGURES") or runs)
        if not os.environ.get("KOLMO_FIGURES"):
            print(f"Figures go to {os.path.relpath(self.folder)}/")
        # Python's own format would store this machine's paths in the notebook.
        warnings.filterwarnings("always", "This answer is not reliable")
        warnings.showwarning = _print_warning

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: np.asarray(self.values[name]).tolist() for name in self.names}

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
        heading = {"yes": "reproduced" if claim.startswith("Paper") else "confirmed", "NO": FAILED}
        print(f"{heading.get(verdict, verdict).capitalize()}.")
        print(f"  {claim}\n  Here:    {here}\n  Check:   {check}\n")
        if not holds:
            self.failed.append(f"{check} (here: {here})")

    def conclude(self) -> None:
        """Write results.json, which also names the variables that hold a flagged result."""
        failed, self.failed = self.failed, []
        own = {k: v for k, v in self.values.items() if k[0] != "_" and k != "Out"}  # not IPython's
        flagged = [name for name, value in own.items() if _is_flagged(value)]
        self.folder.mkdir(parents=True, exist_ok=True)
        results = {"parameters": self.parameters, **self.results, "flagged": flagged}
        write_json(self.folder / "results.json", results)
        if theirs := [v for k, v in self.results["claims"].items() if k.startswith("Paper")]:
            yes = theirs.count("yes")
            print(f"The paper's claims: {yes} reproduced, {len(theirs) - yes} not or only in part.")
        if os.environ.get("KOLMO_ASSERT") != "1":
            print("Here the verdicts are reported. make figures and make test assert them.")
        elif failed:
            raise AssertionError("; ".join(failed))
        else:
            print("Each verdict above is asserted.")


def _is_flagged(value: Any) -> bool:
    """A result of either package, or a container of such results."""
    if isinstance(value, list | tuple | dict):
        return any(map(_is_flagged, value.values() if isinstance(value, dict) else value))
    return is_dataclass(value) and bool(set(getattr(value, "problems", ())) - {UNCHECKED})


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    for line in f"{category.__name__}: {message}".splitlines():
        print(textwrap.fill(line, COLUMNS, subsequent_indent="  ", break_on_hyphens=False))
