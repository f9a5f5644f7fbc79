"""A notebook's two files: the .py source, and the executed .ipynb that is made from it.

The .ipynb records a fingerprint of the cells it was made from. That tells an edit in JupyterLab,
which must never be overwritten, from an edit of the source.
"""

import ast
import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from kolmo_helpers._report import assignments

NOTEBOOKS = Path("notebooks")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def fingerprint(notebook: NotebookNode) -> str:
    cells = [
        (cell.cell_type, cell.source.strip()) for cell in notebook.cells if cell.source.strip()
    ]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:16]


def figures_of(code: str) -> list[str]:
    return re.findall(r'\.(?:show|save)\(\s*.+?,\s*"(fig\w+)"', code)


def claims_cell(notebook: NotebookNode) -> NotebookNode:
    """The cell that concludes the claims, or else the last one with code."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return next((cell for cell in reversed(code) if ".conclude()" in cell.source), code[-1])


def tidy(notebook: NotebookNode) -> None:
    """Remove all that changes from one run to the next."""
    notebook.metadata = nbformat.from_dict(
        {
            "kernelspec": KERNEL,
            "language_info": {"name": "python"},
            "made_from": fingerprint(notebook),
        }
    )
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        if cell.cell_type == "code":
            merged: list[NotebookNode] = []
            for output in cell.outputs:
                if merged and "name" in output and merged[-1].get("name") == output.name:
                    merged[-1].text += output.text
                else:
                    merged.append(output)
            cell.outputs = merged


@dataclass(frozen=True)
class Pair:
    name: str

    @classmethod
    def all(cls) -> list["Pair"]:
        return [cls(path.stem) for path in sorted(NOTEBOOKS.glob("[0-9]*.py"))]

    @classmethod
    def find(cls, typed: str) -> "Pair":
        """By its file name, its number or its title, or else by a figure that it writes."""
        stem = Path(typed).stem
        for pair in cls.all():
            number, _, title = pair.name.partition("_")
            if stem and (stem in (pair.name, title) or stem.zfill(2) == number):
                return pair
        wanted = re.sub(r"^(?:fig)?0*(\d+)", r"fig\1", stem)  # 07 and fig07 are fig7
        for pair in cls.all():
            if any(wanted in (figure, figure.partition("_")[0]) for figure in pair.figures):
                return pair
        names = "".join(f"\n  {pair.name}" for pair in cls.all())
        raise ValueError(f"NB={typed} names no notebook. Choose one of:{names}")

    @property
    def source(self) -> Path:
        return NOTEBOOKS / f"{self.name}.py"

    @property
    def executed(self) -> Path:
        return NOTEBOOKS / f"{self.name}.ipynb"

    @property
    def figures(self) -> list[str]:
        return figures_of(self.source.read_text("utf-8"))

    def _edits(self) -> NotebookNode | None:
        """The executed notebook, if it holds edits that the source lacks."""
        if not self.executed.exists():
            return None
        notebook = nbformat.read(self.executed, 4)
        known = notebook.metadata.get("made_from"), fingerprint(jupytext.read(self.source))
        return None if fingerprint(notebook) in known else notebook

    def require_unedited(self) -> None:
        if self._edits() is not None:
            raise ValueError(
                f"{self.executed} has edits that {self.source} lacks, so it is left alone.\n"
                f"  To keep them:  make adopt NB={self.name}\n"
                f"  To drop them:  rm {self.executed}"
            )

    def adopt(self, new_defaults: bool = False) -> str:
        """Carry the edits of the executed notebook into the source, and say what was done."""
        if (notebook := self._edits()) is None:
            return f"{self.executed} has no edits to adopt."
        # A tab that stays open goes on saving its first `made_from`, though the source has its
        # earlier edits. Each replaced source is kept under a name that says where it came from.
        source, origin = jupytext.read(self.source), notebook.metadata.get("made_from")
        if origin != fingerprint(source) and not self._replaced(origin, source).exists():
            raise ValueError(
                f"Both {self.source} and {self.executed} were edited. Copy the notebook's edits "
                "into the source by hand, then delete the .ipynb."
            )
        for number, cell in enumerate(notebook.cells, 1):
            if cell.get("attachments") and "attachment:" in cell.source:
                raise ValueError(
                    f"Cell {number} of {self.executed} has a pasted picture, which a .py file "
                    f"cannot hold, so nothing was changed. Save it as {NOTEBOOKS}/picture.png, "
                    "write ![](picture.png) in its place, and adopt again."
                )
        said = list(_settle_parameters(notebook, source, new_defaults))
        tidy(notebook)
        cells = nbformat.v4.new_notebook(cells=notebook.cells)
        cells.metadata.jupytext = {"notebook_metadata_filter": "-all"}
        (replaced := self._replaced(origin, notebook)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(self.source, replaced)
        jupytext.write(cells, self.source, fmt="py:percent")
        nbformat.write(notebook, self.executed)
        return "\n".join([f"{self.source} now has the edits. Its last text is {replaced}.", *said])

    def _replaced(self, origin: str, by: NotebookNode) -> Path:
        return Path("runs", self.name, "adopted", f"{origin}-{fingerprint(by)}.py")


def _settle_parameters(notebook: NotebookNode, source: NotebookNode, new: bool) -> Iterator[str]:
    """Name each changed parameter, and give it back its value unless that is to be the default."""
    before = "\n".join(cell.source for cell in _parameter_cells(source))
    defaults = assignments(before)
    for cell in _parameter_cells(notebook):
        for name, value in reversed(assignments(cell.source).items()):
            if name not in defaults or ast.dump(value) == ast.dump(defaults[name]):
                continue
            old, tried = ast.get_source_segment(before, defaults[name]), ast.unparse(value)
            if new:
                yield f"The default of {name} is now {tried}, and no longer {old}."
                continue
            lines = cell.source.split("\n")
            rest = lines[(value.end_lineno or 0) - 1][value.end_col_offset :]
            lines[value.lineno - 1 : value.end_lineno] = [f"{name} = {old}{rest}"]
            cell.source = "\n".join(lines)
            yield f"{name} stays {old}: {tried} was taken for a trial. Edit the source to keep it."


def _parameter_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
