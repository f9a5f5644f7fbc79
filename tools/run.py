"""Execute notebooks through papermill. Run from the top of the project, by make.

Everything is written to a staging folder, and moved into place only after a run succeeds.
"""

import argparse
import json
import logging
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import jupytext
import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from traitlets.config import Config

from kolmo_helpers._report import defaults

from . import jobs, parameters, sweep
from .kernel import isolate, own_sockets
from .pairs import KERNEL, Pair, claims_cell, fingerprint, tidy

BUILD = Path("build")
# papermill cannot read a parameter's line that has a second "=", and then warns that the parameter
# is unknown. The names have been checked by then, in parameters.py.
for _name in "papermill", "papermill.translators":
    logging.getLogger(_name).addFilter(
        lambda record: not re.search("unknown parameter|Unable to parse line", record.getMessage())
    )


@contextmanager
def executed(pair: Pair, values: dict[str, Any], asserts: bool) -> Iterator[list[Path]]:
    """The executed notebook and its figure files, in a folder that no other run shares."""
    BUILD.mkdir(exist_ok=True)
    stage, start = Path(tempfile.mkdtemp(prefix=f"{pair.name}-", dir=BUILD)), time.monotonic()
    (stage / "figures").mkdir()
    isolate(stage.resolve() / "figures", asserts)
    # Other notebooks may be running, so each says what it has to say in one piece, at its end.
    title = pair.name + "".join(f" {name}={value}" for name, value in values.items())
    notebook, result = jupytext.read(pair.source), stage / pair.executed.name
    notebook.metadata.kernelspec = KERNEL
    nbformat.write(notebook, result)

    def fail(cause: str) -> NoReturn:
        sys.exit(
            f"{title} failed {cause}\n\nEarlier results are unchanged. "
            f"The partial run is in {os.path.relpath(result)}."
        )

    try:
        notebook = papermill.execute_notebook(
            result,
            result,
            values,
            cwd=pair.source.parent.resolve(),
            progress_bar=False,
            config=Config({"KernelManager": own_sockets()}),
            shutdown_kernel="immediate",
        )
    except papermill.PapermillExecutionError as error:
        trace = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
        fail(f"in cell [{error.exec_count}]:\n{trace}")
    except DeadKernelError:
        code = [cell for cell in nbformat.read(result, 4).cells if cell.cell_type == "code"]
        begun = [cell for cell in code if cell.source and cell.metadata.papermill.start_time]
        fail(
            f"in cell [{len(begun)}]: the kernel died. Unless it was stopped on purpose, the usual "
            "cause is a lack of memory: close other programs, or try smaller values with make run."
        )
    for cell in notebook.cells:  # papermill takes sys.exit() for success
        if any(output.get("ename") == "SystemExit" for output in cell.get("outputs", [])):
            fail(
                f"in cell [{cell.execution_count}]: sys.exit() ended the notebook early. "
                f"Remove the call from {pair.source}."
            )
    tidy(notebook)
    nbformat.write(notebook, result)
    print(f"{title}: {time.monotonic() - start:.0f} s", flush=True)
    yield [result, *sorted((stage / "figures").iterdir())]
    shutil.rmtree(stage)


def move(files: list[Path], folder: Path) -> list[str]:
    folder.mkdir(parents=True, exist_ok=True)
    return [file.replace(folder / file.name).as_posix() for file in files]


def build(pair: Pair) -> None:
    pair.require_unedited()
    with executed(pair, {}, asserts=True) as (notebook, *figures):
        pair.require_unedited()  # it may have been saved during the run
        written = " ".join(move([f for f in figures if f.name != sweep.RESULTS], Path("figures")))
        notebook.replace(pair.executed)
    # With this rule, make runs the notebook again when one of its figures is missing.
    rule = f"{BUILD.name}/{pair.name}.done: {written}\n{written}:\n" if written else ""
    (BUILD / f"{pair.name}.mk").write_text(rule)


def run(pair: Pair, names: list[str]) -> None:
    """The values come through the environment, where make puts them and no shell splits them."""
    typed = {name: os.environ.get(name, "") for name in names}
    under_a_parent = int(os.environ.get("MAKELEVEL", 0)) > 1
    values = parameters.parse(typed, defaults(pair.source), inherited=under_a_parent)
    swept = {name: list(v) for name, v in values.items() if isinstance(v, parameters.Several)}
    if swept:
        sweep.sweep(pair, {name: v for name, v in values.items() if name not in swept}, swept)
        return
    folder = one(pair, values)
    claims = claims_cell(nbformat.read(folder / pair.executed.name, 4)).outputs
    if values:
        print("The notebook's text describes its defaults, and not these values.\n")
    print(*(output.get("text", "") for output in claims), f"Written to {folder}/", sep="\n")


def one(pair: Pair, values: dict[str, Any]) -> Path:
    """A run into its folder under runs/."""
    folder, made_from = sweep.folder_of(pair, values), sweep.stamp(pair)
    earlier = folder / pair.executed.name
    if earlier.exists():
        saved = nbformat.read(earlier, 4)
        if saved.metadata.get("made_from") != fingerprint(saved):
            raise ValueError(f"{earlier} has been edited, so it is left alone. Rename it first.")
    with executed(pair, values, asserts=False) as files:
        written = move(files, folder)
    (folder / sweep.STAMP).write_text("\n".join([made_from, *written]), "utf-8")
    return folder


def seeds(pairs: list[Pair]) -> None:
    runs = [(pair, {"seed": seed}) for pair in pairs for seed in range(1, 6)]
    if failures := list(filter(None, sweep.side_by_side("check", runs))):
        sys.exit("\n\n".join(failures))
    print("Every check holds for seeds 1 to 5.")


def check(pair: Pair, values: dict[str, Any]) -> None:
    with executed(pair, values, asserts=True):
        pass


def main() -> None:
    commands: dict[str, Callable[[Any], object]] = {
        "build": lambda a: build(Pair.find(a.name)),
        "run": lambda a: run(Pair.find(a.name), a.parameters),
        "adopt": lambda a: print(Pair.find(a.name).adopt(a.defaults == "new")),
        "seeds": lambda a: seeds([Pair.find(a.name)] if a.name else Pair.all()),
        "one": lambda a: one(Pair.find(a.name), a.values),  # a single run of a sweep,
        "check": lambda a: check(Pair.find(a.name), a.values),  # and of the seeds
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("name")
    parser.add_argument("parameters", nargs="*")
    parser.add_argument("--values", type=json.loads)
    parser.add_argument("--defaults", choices=["old", "new"])
    arguments = parser.parse_args()
    if arguments.command in ("build", "one", "check"):
        jobs.share_the_cores()
    try:
        commands[arguments.command](arguments)
    except (ValueError, SyntaxError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        what = arguments.name or arguments.command
        print(f"{what} was interrupted. Earlier results are unchanged.", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
