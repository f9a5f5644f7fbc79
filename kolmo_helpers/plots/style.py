"""Colours, and a figure that remembers the numbers it plots."""

import io
import math
import re
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.text import Text
from numpy.typing import ArrayLike

from .._files import write_csv, write_json

# Okabe and Ito's palette, in the paper's roles: nonlinear, Gaussian, reweighted.
BLUE, RED, YELLOW = "#0072B2", "#C43C00", "#E6B000"
GREEN, PURPLE, BLACK, GREY = "#009E73", "#CC79A7", "#222222", "#999999"

COLUMNS = ("x", "y", "z", "stderr")

# In inches. A notebook shrinks a figure to its own width, so a wider one would have smaller text.
PANEL_WIDTH, PANEL_HEIGHT = 4.6, 3.5
LEAST_WIDTH, MOST_WIDTH = 6.0, 10.8
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 10, "handlelength": 1.8}
PRINT_SIZE = 8  # points, the least that journals take
MOST_COLUMNS = 5  # of the legend that the panels share


class Panel:
    def __init__(self, ax: Any, name: str) -> None:
        self.ax, self.name = ax, name
        self.corner = "best"  # of its legend, or "below" to join the one that panels share
        self.rows: list[list[Any]] = []
        self.meanings: dict[str, str] = {}  # of the columns that no axis explains

    def record(self, series: str, z_is: str = "", **columns: ArrayLike) -> None:
        """Rows of the CSV. `z_is` says what the column z holds."""
        self.meanings |= {"z": z_is} if "z" in columns and z_is else {}
        self.meanings |= {"stderr": "the standard error of y"} if "stderr" in columns else {}
        arrays = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in columns.values()))
        for numbers in zip(*map(np.ravel, arrays), strict=True):
            cells = {name: float(f"{x:.6g}") for name, x in zip(columns, numbers, strict=True)}
            self.rows.append([self.name, series, *(cells.get(name) for name in COLUMNS)])

    def label(self, title: str, x: str, y: str, log: str = "") -> None:
        """Name the panel and its axes; `log` lists the logarithmic ones."""
        is_alone = len(self.ax.figure.axes) == 1
        self.ax.set_title(title if is_alone else f"({self.name}) {title}", loc="left", fontsize=11)
        self.ax.set(xlabel=x, ylabel=y, **{f"{axis}scale": "log" for axis in log})

    def explanation(self) -> dict[str, str]:
        """What its columns of the CSV mean. An axis without a label shares the first panel's."""
        x = self.ax.get_xlabel() or self.ax.figure.axes[0].get_xlabel()
        y = self.ax.get_ylabel() or self.ax.figure.axes[0].get_ylabel()
        title = self.ax.get_title("left") or self.ax.get_title()
        return {"title": title, "x": x, "y": y, **self.meanings}

    def note(self, text: str) -> None:
        """A few words in the legend. A sentence belongs in the caption."""
        self.ax.plot([], [], " ", label=text)

    def finish(self, shared: Collection[str], style: dict[str, Any] = LEGEND) -> None:
        """Its legend leaves out the `shared` labels."""
        if self.ax.name != "3d":
            self.ax.spines[["top", "right"]].set_visible(False)
        if own := {label: mark for label, mark in self.marks().items() if label not in shared}:
            self.ax.legend(own.values(), own, loc=self.corner, **style, labelspacing=0.3)

    def marks(self) -> dict[str, Any]:
        """What stands in a legend for each label."""
        marks, labels = self.ax.get_legend_handles_labels()
        return dict(zip(labels, marks, strict=True))


def _wrapped(title: str, letters: float) -> str:
    """No line ends within a formula, or within d = 10."""
    glued = re.sub(r"\$.*?\$| = ", lambda part: part[0].replace(" ", "\0"), title)
    lines = textwrap.fill(glued, int(letters), break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def _lettered(axes: Iterable[Any]) -> list[Panel]:
    return [Panel(ax, chr(ord("a") + i)) for i, ax in enumerate(axes)]


class Figure:
    """A grid of panels, lettered in reading order.

    `three_d` holds for all panels, or is a flag for each; with too few, the last panel is wider.
    `share` names the axes, "x", "y" or "xy", that the panels of a row have in common. A label that
    several panels use stands once, below.
    """

    legend, columns = LEGEND, MOST_COLUMNS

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

    def fit_page(self, width: float) -> None:
        """Redraw it for a text of this width in inches, with every label at PRINT_SIZE points."""
        if not 3 <= width <= 20:
            raise ValueError(f"page_width={width} is in inches, from 3 to 20; 0 is for the screen.")
        rows, columns = self.panels[0].ax.get_gridspec().get_geometry()
        self.figure.set_size_inches(width, rows * np.clip(0.8 * width / columns, 2.2, 2.8) + 0.4)
        for ax in self.figure.axes:
            ax.tick_params(which="both", labelsize=PRINT_SIZE)
            for place in "left", "center":  # a letter takes about a fifteenth of an inch
                ax.set_title(_wrapped(ax.get_title(place), 15 * (width / columns - 0.5)), loc=place)
        for text in self.figure.findobj(Text):
            text.set_fontsize(PRINT_SIZE)
        self.legend, self.columns = LEGEND | {"fontsize": PRINT_SIZE}, int(width // 1.5)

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
            panel.finish(shared, self.legend)
        if shared and not self.figure.legends:
            columns = math.ceil(len(shared) / math.ceil(len(shared) / self.columns))
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns}
            self.figure.legend(shared.values(), shared, **self.legend, **place)
        self.figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
        return buffer.getvalue()

    def save(self, folder: Path, name: str, parameters: dict[str, Any] | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.png").write_bytes(self.png())
        self.figure.set_layout_engine("none")  # keep that layout, which is most of the work
        with plt.rc_context({"pdf.fonttype": 42}):  # TrueType; many journals refuse Type 3
            self.figure.savefig(folder / f"{name}.pdf", dpi=150, metadata={"CreationDate": None})
        about = {"panels": {p.name: p.explanation() for p in self}, "parameters": parameters}
        write_json(folder / f"{name}.json", about)
        rows = [row for panel in self for row in panel.rows]
        write_csv(folder / f"{name}.csv", [["panel", "series", *COLUMNS], *rows])
