"""The site's pages: the project's own, at the same paths, with what only a site needs."""

import csv
import json
import re
import shutil
from pathlib import Path

import nbformat

from ..pairs import Pair, claims_cell, figures_of
from . import code

LINKED = [
    "figures/fig*.*",
    "benchmarks/*.py",
    "kolmo_helpers/grid.py",
    "kolmo_solver/**/__init__.py",
    "notebooks/*.png",
]
PAGES = ["docs/*.md", "benchmarks/*.md", "CHANGELOG.md"]
IDEA = "fig0b_idea"
EXTRAS = "extras"  # a folder that is copied into the site as it is


def stage(folder: Path) -> None:
    def write(name: str | Path, text: str) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")

    for file in (file for pattern in LINKED for file in code.published(pattern)):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, folder / file)
    for page in (page for pattern in PAGES for page in code.published(pattern)):
        write(page, _links(code.to_the_reference(page.read_text("utf-8"))))
    for pair in (Pair(file.stem) for file in code.published("notebooks/[0-9]*.ipynb")):
        name, text = pair.executed.name, pair.executed.read_text("utf-8")
        write(f"{EXTRAS}/downloads/{name}", text)
        write(f"{EXTRAS}/downloads/{name}.js", f"saveNotebook(...{json.dumps([name, text])})")
        write(pair.executed, nbformat.writes(notebook_page(pair)))
    write("index.md", front_page(_links(Path("README.md").read_text("utf-8"))))
    write("reference.rst", code.reference())
    write("source.md", code.source())
    write("code.md", code.get_the_code(folder / EXTRAS))


def front_page(readme: str) -> str:
    """The side bar takes its groups and their order from the README's gallery and its manual."""
    groups = {}
    for title, table in re.findall(r"(?m)^\| (.+?) \| \| \|\n((?:\|.*\n)+)", readme):
        groups[title] = re.findall(r"\) ([^\]]+)\]\((notebooks/\w+)\.ipynb\)", table)
    manual = readme.partition("**The manual:**")[2].partition("\n\n")[0]
    pages = re.findall(r"\[([^\]]+)\]\((docs/\w+)\.md\)", manual)
    groups["Manual"] = [(title[0].upper() + title[1:], page) for title, page in pages]
    groups["Reference"] = [
        ("Get the code", "code"),
        ("Functions and classes", "reference"),
        ("The paper's module, whole", "source"),
        ("Calibration", "benchmarks/calibration"),
        ("Benchmarks", "benchmarks/README"),
        ("Upgrading", "CHANGELOG"),
    ]
    trees = [
        "```{toctree}\n:hidden:\n"
        + f":caption: {caption}\n\n"
        + "".join(f"{title} <{page}>\n" for title, page in entries)
        + "```\n"
        for caption, entries in groups.items()
    ]
    readme = readme.replace("\n## Gallery", f"\n{slider()}\n\n## Gallery")
    readme = readme.replace("```sh", "[Get the code](code.md), and then:\n\n```sh", 1)
    return "\n".join([readme, *trees])


def slider() -> str:
    """The last panel of the picture of the idea, with its numbers. static/terms.js draws it."""
    curves: dict[str, list[list[float]]] = {}
    with open(f"figures/{IDEA}.csv", encoding="utf-8-sig") as file:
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
        "A path's weight is 1 plus a series, whose term n accounts for the nonlinear drift acting "
        "n times along the path. With no term, the law is the Gaussian (red). More terms bring "
        "the weighted density (yellow) to the true one (blue). This is the example of the "
        "picture at the top.\n\n"
        f"<div class='terms' data-curves='{data}'></div>"
    )


def notebook_page(pair: Pair) -> nbformat.NotebookNode:
    notebook = nbformat.read(pair.executed, 4)
    cells, claims = [], claims_cell(notebook)
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "markdown":
            cell.source = _links(cell.source)
            continue
        if what := "the code of the checks" if cell is claims else _set_up(cell):
            cell.metadata.tags = ["hide-input"]
            prompts = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}
            cell.metadata.mystnb = prompts
        for output in cell.outputs:
            if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
                cell.metadata.setdefault("mystnb", {})["image"] = {"alt": alt}
        cells += map(_downloads, figures_of(cell.source))
    link = (
        f'<a class="download" download href="../downloads/{pair.executed.name}">Download this '
        "notebook</a>. To run it, [get the code](../code.md)."
    )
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


def _links(text: str) -> str:
    """We link to a heading as JupyterLab names it, with its capitals. MyST drops them."""
    return code.to_the_source(re.sub(r"(\.md|\]\()#[\w-]+", lambda m: m[0].lower(), text))


def _downloads(figure: str) -> nbformat.NotebookNode:
    links = (
        f"{{download}}`{kind.upper()} <../figures/{figure}.{kind}>`"
        for kind in ("pdf", "csv", "json")
    )
    text = " · ".join(links) + " (the JSON file explains the CSV's columns)"
    return nbformat.v4.new_markdown_cell(text, id=figure)
