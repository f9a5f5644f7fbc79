"""Execute notebooks through papermill. Run from the top of the project, by make.

Everything is written to a staging folder, and moved into place only after a run succeeds.
"""

import json
import logging
import os
import re
import shutil
import sys
import time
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


def execute(pair: Pair, values: dict[str, Any], stage: Path) -> tuple[Path, list[Path]]:
    """Returns the executed notebook and the figure files, both in `stage`."""
    shutil.rmtree(stage, ignore_errors=True)
    (stage / "figures").mkdir(parents=True)
    stage, start = stage.resolve(), time.monotonic()
    isolate(figures=stage / "figures")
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
    return result, sorted((stage / "figures").iterdir())


def move(files: list[Path], folder: Path) -> list[str]:
    folder.mkdir(parents=True, exist_ok=True)
    return [file.replace(folder / file.name).as_posix() for file in files]


def build(pair: Pair) -> None:
    pair.require_unedited()
    notebook, figures = execute(pair, {}, BUILD / pair.name)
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
    print(*(output.get("text", "") for output in claims), f"Written to {folder}/", sep="\n")


def one(pair: Pair, values: dict[str, Any]) -> Path:
    """A run into its folder under runs/."""
    folder, made_from = sweep.folder_of(pair, values), sweep.stamp(pair)
    earlier = folder / pair.executed.name
    if earlier.exists():
        saved = nbformat.read(earlier, 4)
        if saved.metadata.get("made_from") != fingerprint(saved):
            raise ValueError(f"{earlier} has been edited, so it is left alone. Rename it first.")
    notebook, files = execute(pair, values, BUILD / folder)
    move([notebook, *files], folder)
    (folder / sweep.STAMP).write_text(made_from)
    return folder


def seeds(pairs: list[Pair]) -> None:
    os.environ["KOLMO_ASSERT"] = "1"
    runs = [(pair, {"seed": seed}) for pair in pairs for seed in range(1, 6)]
    if failures := list(filter(None, sweep.side_by_side("check", runs))):
        sys.exit("\n\n".join(failures))
    print("Every check holds for seeds 1 to 5.")


def main(command: str, name: str, *rest: str) -> None:
    """`one` and `check` are a single run of a sweep and of the seeds, with their values as JSON."""
    if command in ("build", "one", "check"):
        jobs.share_the_cores()
    try:
        if command == "seeds":
            seeds([Pair.find(name)] if name else Pair.all())
        elif command == "adopt":
            print(Pair.find(name).adopt())
        elif command == "run":
            run(Pair.find(name), list(rest))
        elif command == "one":
            one(Pair.find(name), json.loads(rest[0]))
        elif command == "check":
            values = json.loads(rest[0])
            execute(Pair.find(name), values, BUILD / "seeds" / name / sweep.label(values))
        else:
            build(Pair.find(name))
    except ValueError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print(f"{name or command} was interrupted. Earlier results are unchanged.", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main(*sys.argv[1:])
