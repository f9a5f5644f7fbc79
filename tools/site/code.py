"""The pages that lead to the code: the reference, the paper's module, and where to get it."""

import os
import re
import subprocess
import zipfile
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
    },
    "The general solver: kolmo_solver": {
        "kolmo_solver": [],
        "kolmo_solver.models": [],
        "kolmo_solver.observables": [],
    },
}
PAPER = Path("kolmo_helpers/paper")
READ_FIRST = ["__init__.py", "equations.py", "series.py", "direct.py", "calls.py", "accuracy.py"]
ARCHIVE = "downloads/kolmogorov-companion.zip"
FOLDERS = "kolmo_helpers kolmo_solver notebooks figures docs tests tools benchmarks .ci".split()
FILES = "README.md Makefile pyproject.toml constraints.txt environment.yml .gitignore".split()


def reference() -> str:
    entries = [_heading("Functions and classes", "=")]
    entries.append(
        ":doc:`The source of kolmo_helpers.paper <source>` is short enough to read whole."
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
    names = dict.fromkeys([*READ_FIRST, *sorted(file.name for file in PAPER.glob("*.py"))])
    parts = (f"## `{n}`\n\n````python\n{(PAPER / n).read_text('utf-8')}````" for n in names)
    return "\n\n".join(["# The source of `kolmo_helpers.paper`", *parts]) + "\n"


def to_the_source(text: str) -> str:
    """A link to a file of the small module becomes one to its place on that page."""
    return re.sub(rf"{PAPER.as_posix()}/(\w+)\.py\)", r"source.md#\1py)", text)


def repository() -> str | None:
    """Its public address, from GitHub's workflow or else from git's remote."""
    if name := os.environ.get("GITHUB_REPOSITORY"):
        return f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
    try:
        command = ["git", "remote", "get-url", "origin"]
        remote = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    except OSError:
        return None
    return web_address(remote) if Path(".git").exists() else None


def web_address(remote: str) -> str | None:
    """Without the user, or a token. A remote that is a folder has none."""
    parts = re.fullmatch(
        r"(?:(?:https?|ssh)://)?(?:[^@/]+@)?(\w[\w-]*(?:\.[\w-]+)+)(?::\d+)?[:/](.+?)(?:\.git)?/?",
        remote,
    )
    return f"https://{parts[1]}/{parts[2]}" if parts and re.search("://|@", remote) else None


def get_the_code(extras: Path) -> str:
    """Without a repository to link to, it writes an archive into the site's extras."""
    if address := repository():
        first = f"Clone [the repository]({address}):\n\n```sh\ngit clone {address}\n```"
    else:
        files = [*map(Path, FILES), *(f for name in FOLDERS for f in Path(name).rglob("*"))]
        with zipfile.ZipFile(extras / ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                if file.is_file() and not {"__pycache__", ".ipynb_checkpoints"} & set(file.parts):
                    archive.write(file, Path(ARCHIVE).stem / file)
        first = f'<a class="download" href="{ARCHIVE}">Download the source</a>, and unpack it.'
    return (
        f"# Get the code\n\n{first}\n\n"
        'In its folder, `pip install ".[dask]"` is all that the examples of this site need. '
        "[The front page](index.md) has the commands that run the notebooks.\n"
    )
