"""Colours, and a figure that remembers the numbers it plots."""

import csv
import io
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's palette, in the paper's roles: nonlinear, Gaussian, reweighted.
BLUE, RED, YELLOW = "#0072B2", "#C43C00", "#E6B000"
GREEN, PURPLE, BLACK, GREY = "#009E73", "#CC79A7", "#222222", "#999999"

COLUMNS = ("x", "y", "z", "stderr")

# In inches. A notebook shrinks a figure to its own width, so a wider one would have smaller text.
PANEL_WIDTH, PANEL_HEIGHT = 4.6, 3.5
LEAST_WIDTH, MOST_WIDTH = 6.0, 10.8
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 10, "handlelength": 1.8}
MOST_COLUMNS = 5  # of the legend that the panels share


class Panel:
    def __init__(self, ax: Any, name: str) -> None:
        self.ax, self.name = ax, name
        self.corner = "best"  # of its legend, or "below" to join the one that panels share
        self.rows: list[list[str]] = []

    def record(self, series: str, **columns: ArrayLike) -> None:
        arrays = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in columns.values()))
        for numbers in zip(*map(np.ravel, arrays), strict=True):
            cells = {name: f"{value:.6g}" for name, value in zip(columns, numbers, strict=True)}
            self.rows.append([self.name, series, *(cells.get(name, "") for name in COLUMNS)])

    def label(self, title: str, x: str, y: str, log: str = "") -> None:
        """Name the panel and its axes; `log` lists the logarithmic ones."""
        is_alone = len(self.ax.figure.axes) == 1
        self.ax.set_title(title if is_alone else f"({self.name}) {title}", loc="left", fontsize=11)
        self.ax.set(xlabel=x, ylabel=y, **{f"{axis}scale": "log" for axis in log})

    def note(self, text: str) -> None:
        """A few words in the legend. A sentence belongs in the caption."""
        self.ax.plot([], [], " ", label=text)

    def finish(self, shared: Collection[str]) -> None:
        """Its legend leaves out the `shared` labels."""
        if self.ax.name != "3d":
            self.ax.spines[["top", "right"]].set_visible(False)
        if own := {label: mark for label, mark in self.marks().items() if label not in shared}:
            self.ax.legend(own.values(), own, loc=self.corner, **LEGEND, labelspacing=0.3)

    def marks(self) -> dict[str, Any]:
        """What stands in a legend for each label."""
        marks, labels = self.ax.get_legend_handles_labels()
        return dict(zip(labels, marks, strict=True))


def _lettered(axes: Iterable[Any]) -> list[Panel]:
    return [Panel(ax, chr(ord("a") + i)) for i, ax in enumerate(axes)]


class Figure:
    """A grid of panels, lettered in reading order.

    `three_d` holds for all panels, or is a flag for each; with too few, the last panel is wider.
    `share` names the axes, "x", "y" or "xy", that the panels of a row have in common. A label that
    several panels use stands once, below.
    """

    def __init__(
        self, rows: int, columns: int, three_d: bool | Sequence[bool] = False, *, share: str = ""
    ) -> None:
        size = np.clip(PANEL_WIDTH * columns, LEAST_WIDTH, MOST_WIDTH), PANEL_HEIGHT * rows
        self.figure = plt.figure(figsize=size, layout="constrained")
        axes: list[Any] = []
        flags = np.ravel(three_d) if np.size(three_d) > 1 else np.full(rows * columns, three_d)
        for k, is_3d in enumerate(flags, start=1):
            cells = k, rows * columns if k == len(flags) else k
            shared = {f"share{axis}": axes[-1] for axis in share if (k - 1) % columns}
            projection = "3d" if is_3d else None
            axes += [self.figure.add_subplot(rows, columns, cells, projection=projection, **shared)]
        self.panels = _lettered(axes)

    @classmethod
    def around(cls, figure: Any) -> "Figure":
        """For a figure drawn with plain matplotlib. Its panels have recorded nothing yet."""
        self = cls.__new__(cls)
        self.figure, self.panels = figure, _lettered(figure.axes)
        return self

    def __iter__(self) -> Iterator[Panel]:
        return iter(self.panels)

    def png(self, dpi: int = 130) -> bytes:
        """The finished picture."""
        uses = Counter(label for panel in self for label in panel.marks())
        shared = {
            label: mark
            for panel in self
            for label, mark in panel.marks().items()
            if uses[label] > 1 or panel.corner == "below"
        }
        for panel in self:
            panel.finish(shared)
        if shared and not self.figure.legends:
            columns = math.ceil(len(shared) / math.ceil(len(shared) / MOST_COLUMNS))
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns}
            self.figure.legend(shared.values(), shared, **LEGEND, **place)
        self.figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
        return buffer.getvalue()

    def save(self, folder: Path, name: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.png").write_bytes(self.png())
        self.figure.set_layout_engine("none")  # keep that layout, which is most of the work
        self.figure.savefig(folder / f"{name}.pdf", dpi=150, metadata={"CreationDate": None})
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["panel", "series", *COLUMNS])
            writer.writerows(row for panel in self for row in panel.rows)
