"""Many runs of a notebook, side by side, and the table of what they found."""

import hashlib
import itertools
import json
import math
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tabulate import tabulate

from kolmo_helpers._files import write_csv

from . import jobs
from .pairs import Pair

MOST_RUNS = 200  # more is an hour or so, and most likely a slip
RESULTS = "results.json"  # a run's key numbers and claims, which its Report writes
STAMP = ".done"  # in the folder of a run that ended: what it was made from, and its files
Values = Mapping[str, Any]


def label(values: Values) -> str:
    """For a folder or a file. A long one is cut, and then told apart by a hash."""
    safe = {k: quote(v, safe="") if isinstance(v, str) else v for k, v in sorted(values.items())}
    text = re.sub(r"[^\w.,=+%-]", "", "+".join(f"{k}={v}" for k, v in safe.items())) or "defaults"
    return text if len(text) <= 200 else f"{text[:190]}-{_digest([text.encode()])[:8]}"


def folder_of(pair: Pair, values: Values) -> Path:
    return Path("runs", pair.name, label(values))


def stamp(pair: Pair) -> str:
    """It changes with the notebook, and with the code that the notebook calls."""
    return _digest(
        file.read_bytes() for file in [pair.source, *sorted(Path().glob("kolmo_*/**/*.py"))]
    )


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def side_by_side(command: str, runs: Sequence[tuple[Pair, Values]]) -> list[str]:
    """Each run in a process of its own. Returns what each said as it failed, or nothing."""

    def start(run: tuple[Pair, Values]) -> str:
        values = f"--values={json.dumps(run[1])}"
        arguments = sys.executable, "-m", "tools.run", command, run[0].name, values
        done = subprocess.run(arguments, stderr=subprocess.PIPE, text=True)
        if done.returncode == 130:  # by Ctrl-C, so no further run may begin
            raise KeyboardInterrupt
        return (done.stderr.strip() or "It was killed.") if done.returncode else ""

    pool = ThreadPoolExecutor(jobs.count())
    try:
        return list(pool.map(start, runs))
    finally:
        pool.shutdown(cancel_futures=True)


def sweep(pair: Pair, fixed: Values, swept: Mapping[str, list[Any]]) -> None:
    if (size := math.prod(map(len, swept.values()))) > MOST_RUNS:
        raise ValueError(
            f"That makes {size:,} runs, and the limit is {MOST_RUNS}. Give {' or '.join(swept)} "
            "fewer values, or split the sweep."
        )
    points = [dict(zip(swept, point, strict=True)) for point in itertools.product(*swept.values())]
    runs, made_from = [{**fixed, **point} for point in points], stamp(pair)
    left = [k for k, run in enumerate(runs) if not _is_done(folder_of(pair, run), made_from)]
    print(f"{size} runs, of which {size - len(left)} are done already.", flush=True)
    failures = dict(zip(left, side_by_side("one", [(pair, runs[k]) for k in left]), strict=True))

    rows = [point | _row(pair, runs[k], failures.get(k, "")) for k, point in enumerate(points)]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    table = Path("runs", pair.name, f"sweep+{label({**fixed, **swept})}.csv")
    table.parent.mkdir(parents=True, exist_ok=True)
    write_csv(table, [columns, *([row.get(name) for name in columns] for row in rows)])
    print(f"\n{_printed(rows, columns)}\nWritten to {table}, beside a folder for each run.")
    numbers = [name for name in columns if name not in (*swept, "status", "flagged")]
    if numbers := [name for name in numbers if " " not in name]:
        from .sweep_figure import draw  # matplotlib is slow to import, and only needed here

        draw(rows, list(swept), numbers, picture := table.with_suffix(".png"))
        print(f"Drawn in {picture}")
    if failed := sum(map(bool, failures.values())):
        sys.exit(f"{failed} of the {size} runs failed.")


def _is_done(folder: Path, made_from: str) -> bool:
    if not (folder / STAMP).exists():
        return False
    origin, *files = (folder / STAMP).read_text("utf-8").split("\n")
    return origin == made_from and all(Path(file).exists() for file in files)


def _row(pair: Pair, values: Values, failure: str) -> dict[str, Any]:
    if failure:
        cause = failure.partition("\n\nEarlier results")[0].strip().splitlines()[-1]
        return {"status": f"failed: {cause}"}
    file = folder_of(pair, values) / RESULTS
    results = json.loads(file.read_text("utf-8")) if file.exists() else {}
    numbers, claims, flagged = (results.get(key, {}) for key in ("numbers", "claims", "flagged"))
    return {"status": "done", **numbers, **claims, "flagged": " ".join(flagged)}


def _printed(rows: list[dict[str, Any]], columns: list[str]) -> str:
    """A claim is a sentence, and so is a failure. They stand below, and the table numbers them."""
    claims = {name: f"claim {k}" for k, name in enumerate((c for c in columns if " " in c), 1)}
    notes, lines = [f"{number}: {claim}" for claim, number in claims.items()], []
    for k, row in enumerate(rows, 1):
        status, _, cause = row["status"].partition(": ")
        notes += [f"Row {k} failed: {cause}"] if cause else []
        lines.append([(row | {"status": status}).get(name) for name in columns])
    table = tabulate(lines, [claims.get(name, name) for name in columns], floatfmt=".4g")
    return "\n".join([table, "", *notes, "flagged: the notebook's results that are not reliable"])
