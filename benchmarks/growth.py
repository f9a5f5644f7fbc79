"""How time and memory grow: estimate's with the tolerance, and solve's with paths and modes."""

import tempfile

from . import fresh
from .cases import CUBIC, DYADIC, LORENZ
from .pages import table
from .timing import Effort, rounded

TOLERANCES = {CUBIC: 0.015, DYADIC: 0.0005, LORENZ: 0.08}  # and a tenth of each
SIZES = [(100, 10_000), (100, 100_000), (1000, 10_000)]  # d, paths


def tolerance(effort: Effort) -> dict[str, str]:
    rows = []
    for case, atol in TOLERANCES.items():
        pair = effort.atol(atol), effort.atol(atol) / 10
        loose, tight = (fresh.call("estimate", case.key, {"atol": atol}) for atol in pair)
        rows.append(
            [
                case.title + ("" if loose["reliable"] and tight["reliable"] else " (**flagged**)"),
                " → ".join(rounded(atol) for atol in pair),
                f"{rounded(loose['seconds'])} → {rounded(tight['seconds'])}",
                rounded(tight["seconds"] / loose["seconds"]),
                f"{loose['megabytes']} → {tight['megabytes']}",
            ]
        )
    return {"tolerance": table(["Problem", "`atol`", "Seconds", "Ratio", "Peak MB"], rows)}


def scale(effort: Effort) -> dict[str, str]:
    rows = []
    for d, paths in SIZES:
        run = fresh.call("solve", d, {"n_samples": (n := effort.work(paths))})
        rows.append(
            [f"{d:,}", f"{n:,}", rounded(run["seconds"]), run["megabytes"], rounded(run["stderr"])]
        )
    with tempfile.TemporaryDirectory() as empty:
        cold, warm = (fresh.call("estimate", 3, {}, NUMBA_CACHE_DIR=empty)["first"] for _ in "12")
    return {
        "scale": table(["d", "Paths", "Seconds", "Peak MB", "Standard error of u(1)"], rows),
        "start": f"Importing the package and a first small `estimate` take {cold:.1f} s with "
        f"compilation, and {warm:.1f} s once numba has cached it.",
    }
