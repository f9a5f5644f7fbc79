"""The site's pages: the project's own, at the same paths, with what only a site needs."""

import csv
import json
import re
import shutil
from importlib import import_module
from pathlib import Path
from types import FunctionType

import nbformat

from ..pairs import Pair, claims_cell

LINKED = [
    "figures/fig*.*",
    "benchmarks/*.py",
    "kolmo_solver/**/__init__.py",
    "kolmo_helpers/paper/*.py",
]
IDEA = "fig0b_idea"
# The public modules, each with its names if those are not all of its __all__.
REFERENCE = {
    "kolmo_helpers.paper": [],
    "kolmo_helpers": ["Report"],
    "kolmo_helpers.plots": [],
    "kolmo_helpers.measures": [],
    "kolmo_solver": [],
    "kolmo_solver.models": [],
    "kolmo_solver.observables": [],
}


def stage(folder: Path) -> None:
    def write(name: str | Path, text: str) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")

    for file in (file for pattern in LINKED for file in Path().glob(pattern)):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, folder / file)
    for page in [*Path().glob("docs/*.md"), *Path().glob("benchmarks/*.md")]:
        write(page, page.read_text("utf-8"))
    for pair in Pair.all():
        write(f"downloads/{pair.executed.name}", pair.executed.read_text("utf-8"))
        write(pair.executed, nbformat.writes(notebook_page(pair)))
    write("index.md", front_page(Path("README.md").read_text("utf-8")))
    write("reference.rst", reference())


def front_page(readme: str) -> str:
    """The side bar takes its groups and their order from the README's gallery and its manual."""
    groups = {}
    for title, table in re.findall(r"(?m)^\| (.+?) \| \| \|\n((?:\|.*\n)+)", readme):
        groups[title] = re.findall(r"\) ([^\]]+)\]\((notebooks/\w+)\.ipynb\)", table)
    manual = readme.partition("**The manual:**")[2].partition("\n\n")[0]
    pages = re.findall(r"\[([^\]]+)\]\((docs/\w+)\.md\)", manual)
    groups["Manual"] = [(title[0].upper() + title[1:], page) for title, page in pages]
    groups["Reference"] = [
        ("Functions and classes", "reference"),
        ("Calibration", "benchmarks/calibration"),
        ("Benchmarks", "benchmarks/README"),
    ]
    trees = [
        "```{toctree}\n:hidden:\n"
        + f":caption: {caption}\n\n"
        + "".join(f"{title} <{page}>\n" for title, page in entries)
        + "```\n"
        for caption, entries in groups.items()
    ]
    return "\n".join([readme.replace("\n## Gallery", f"\n{slider()}\n\n## Gallery"), *trees])


def slider() -> str:
    """The last panel of the picture of the idea, with its numbers. static/terms.js draws it."""
    curves: dict[str, list[list[float]]] = {}
    with open(f"figures/{IDEA}.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if (
                row["panel"] == "c"
                and row["series"] != "weighted samples"
                and abs(float(row["x"])) <= 3
            ):
                point = [round(float(row[axis]), 3) for axis in "xy"]
                curves.setdefault(row["series"], []).append(point)
    data = json.dumps({"true": curves.pop("true"), "sums": list(curves.values())})
    return (
        "## Add the terms yourself\n\n"
        "This is panel (c) of the picture above: the Gaussian (red), its reweighted density "
        "(yellow), and the true one (blue).\n\n"
        f"<div class='terms' data-curves='{data}'></div>"
    )


def reference() -> str:
    entries = ["Functions and classes\n====================="]
    for name, members in REFERENCE.items():
        module = import_module(name)
        entries.append(f"{name}\n{'-' * len(name)}")
        for member in members or module.__all__:
            if isinstance(value := getattr(module, member), type | FunctionType):
                is_class = isinstance(value, type)
                entry = f".. {'autoclass' if is_class else 'autofunction'}:: {name}.{member}"
                entries.append(entry + "\n   :members:" * is_class)
    return "\n\n".join(entries) + "\n"


def notebook_page(pair: Pair) -> nbformat.NotebookNode:
    notebook, figures = nbformat.read(pair.executed, 4), iter(pair.figures)
    cells, claims = [], claims_cell(notebook)
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"(?<=\.md#)[^)]+", _anchor, cell.source)
            continue
        if what := "the code of the checks" if cell is claims else _set_up(cell):
            cell.metadata.tags = ["hide-input"]
            prompts = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}
            cell.metadata.mystnb = prompts
        for output in cell.outputs:
            if image := output.get("metadata", {}).get("image/png"):
                cell.metadata.setdefault("mystnb", {})["image"] = {"alt": image["alt"]}
                cells.append(_downloads(next(figures)))
    link = f"{{download}}`Download this notebook <../downloads/{pair.executed.name}>`"
    title, _, rest = cells[0].source.partition("\n")
    cells[0].source = f"{title}\n\n{link}\n{rest}"
    notebook.cells = cells
    return notebook


def _set_up(cell: nbformat.NotebookNode) -> str:
    if "parameters" in cell.metadata.get("tags", []):
        return "the parameters"
    return (
        "the imports"
        if cell.source.startswith(("import ", "from "))
        and "kolmo_" in cell.source
        and "claim" not in cell.source
        else ""
    )


def _anchor(heading: re.Match[str]) -> str:
    """A notebook links to a heading as JupyterLab names it, with its capitals."""
    return re.sub(r"[^\w-]", "", heading[0].lower())


def _downloads(figure: str) -> nbformat.NotebookNode:
    links = (
        f"{{download}}`{kind.upper()} <../figures/{figure}.{kind}>`"
        for kind in ("pdf", "csv", "json")
    )
    return nbformat.v4.new_markdown_cell(" · ".join(links), id=figure)
