"""The pages that lead to the code: the reference, the paper's module, and where to get it."""

import os
import re
import subprocess
from importlib import import_module
from pathlib import Path
from types import FunctionType

# For each package its public modules, each with its names if those are not all of its __all__.
REFERENCE: dict[str, dict[str, list[str]]] = {
    "The paper: kolmo_helpers": {
        "kolmo_helpers.paper": [],
        "kolmo_helpers": ["Report"],
        "kolmo_helpers.plots": [],
        "kolmo_helpers.measures": [],
        "kolmo_helpers.grid": ["points", "terms"],
    },
    "The general solver: kolmo_solver": {
        "kolmo_solver": [],
        "kolmo_solver.models": [],
        "kolmo_solver.observables": [],
    },
}
PAPER = Path("kolmo_helpers/paper")
READ_FIRST = [
    "__init__.py",
    "equations.py",
    "series.py",
    "direct.py",
    "calls.py",
    "twins.py",
    "accuracy.py",
]
ARCHIVE = "downloads/kolmogorov-companion.zip"


def reference() -> str:
    entries = [_heading("Functions and classes", "=")]
    entries.append(
        ":doc:`The API page <docs/api>` has an example of each call, and "
        ":doc:`the source of kolmo_helpers.paper <source>` is short enough to read whole."
    )
    for package, modules in REFERENCE.items():
        entries.append(_heading(package, "-"))
        for name, chosen in modules.items():
            module = import_module(name)
            members = {member: getattr(module, member) for member in chosen or module.__all__}
            members = {k: v for k, v in members.items() if isinstance(v, type | FunctionType)}
            entries.append(_heading(name, "~"))
            entries.append(", ".join(f":py:obj:`~{name}.{member}`" for member in members))
            for member, value in members.items():
                if isinstance(value, type):
                    entries.append(f".. autoclass:: {name}.{member}\n   :members:")
                else:
                    entries.append(f".. autofunction:: {name}.{member}")
    return "\n\n".join(entries) + "\n"


def _heading(title: str, line: str) -> str:
    return f"{title}\n{line * len(title)}"


def source() -> str:
    names = dict.fromkeys([*READ_FIRST, *(file.name for file in published(f"{PAPER}/*.py"))])
    parts = (f"## `{n}`\n\n````python\n{(PAPER / n).read_text('utf-8')}````" for n in names)
    return "\n\n".join(["# The source of `kolmo_helpers.paper`", *parts]) + "\n"


def to_the_reference(text: str) -> str:
    """In the manual, a name links to its file. On the site it links to its entry."""
    link = r"\[`([\w.]+)`\]\(\.\./(kolmo_\w+)/[\w/]*[a-z]\.py\)"
    return re.sub(link, r"{py:obj}`\1 <\2.\1>`", text)


def to_the_source(text: str) -> str:
    """A link to a file of the small module becomes one to its place on that page."""
    return re.sub(rf"{PAPER.as_posix()}/(\w+)\.py\)", r"source.md#\1py)", text)


def published(pattern: str) -> list[Path]:
    """The files of this pattern that git tracks; without a checkout, all of them."""
    found = sorted(Path().glob(pattern))
    if not Path(".git").exists():
        return found
    tracked = subprocess.check_output(["git", "ls-files", "-z"], encoding="utf-8").split("\0")
    return [file for file in found if file.as_posix() in tracked]


def get_the_code(extras: Path) -> str:
    """GitHub's workflow names the repository. Elsewhere the last commit goes into an archive."""
    if name := os.environ.get("GITHUB_REPOSITORY"):
        address = f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
        first = f"Clone [the repository]({address}):\n\n```sh\ngit clone {address}\n```"
    elif Path(".git").exists():
        options = f"--prefix={Path(ARCHIVE).stem}/", f"--output={extras / ARCHIVE}"
        subprocess.run(["git", "archive", *options, "HEAD"], check=True)
        first = f'<a class="download" href="{ARCHIVE}">Download the source</a>, and unpack it.'
    else:
        first = "The code is in the folder from which this site was built."
    return (
        f"# Get the code\n\n{first}\n\n"
        'In its folder, `pip install ".[dask]"` is all that the examples of the manual need. '
        "For the notebooks, `make lab` installs the rest and opens them. "
        "[The front page](index.md) has the other commands.\n"
    )
