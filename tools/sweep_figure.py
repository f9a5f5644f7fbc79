"""The picture of a sweep: each key number against the first parameter that was swept."""

import math
from collections import defaultdict
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kolmo_helpers import plots

COLUMNS = 3
LOGARITHMIC = 1000  # the ratio of the largest value to the smallest, from which on an axis is
COLOURS = plots.BLUE, plots.RED, plots.GREEN, plots.PURPLE, plots.YELLOW


@np.errstate(all="ignore")  # a run may have exploded
def draw(rows: list[dict[str, Any]], swept: list[str], numbers: list[str], path: Path) -> None:
    """Further parameters make a line for each value. Seeds make a mean and a standard deviation."""
    first, *others = [name for name in swept if name != "seed"] or ["seed"]
    lines: dict[str, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        label = ", ".join(f"{name} = {row[name]}" for name in others)
        lines[_text(label)][row[first]].append(row)
    # The notebooks show some failures on purpose, so a mark names the results that were flagged.
    kinds = sorted({row["flagged"] for row in rows if row.get("flagged")}, key=len)
    marks = dict(zip(kinds, cycle("xs^Dv")))
    shape = math.ceil(len(numbers) / COLUMNS), min(len(numbers), COLUMNS)
    figure = Figure(figsize=(max(3.6 * shape[1], 6), 2.8 * shape[0] + 0.8), layout="constrained")
    for k, number in enumerate(numbers, 1):
        ax = figure.add_subplot(*shape, k, xlabel=first, ylabel=_text(number))
        for (label, points), colour in zip(lines.items(), cycle(COLOURS)):
            x = sorted(points)
            y = np.array([[run.get(number) for run in points[value]] for value in x], float)
            places = [_text(value) if isinstance(value, str) else value for value in x]
            spread = y.std(axis=1, ddof=1) if y.shape[1] > 1 else None
            ax.errorbar(places, y.mean(axis=1), spread, fmt=".-", color=colour, label=label or None)
            for kind, mark in marks.items():
                flagged = np.array([[run.get("flagged") == kind for run in points[v]] for v in x])
                style: dict[str, Any] = {
                    "color": plots.BLACK,
                    "mfc": "none",
                    "label": f"flagged: {kind}",
                }
                ax.plot(np.array(places)[flagged.nonzero()[0]], y[flagged], mark, **style)
        values = np.array([row.get(number) for row in rows], float)
        if 0 < LOGARITHMIC * np.fmin.reduce(values) < np.fmax.reduce(values):
            ax.set_yscale("log")
    legend = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def _text(value: str) -> str:
    """Matplotlib would take a dollar sign for the start of a formula."""
    return value.replace("$", r"\$")
