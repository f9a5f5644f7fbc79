"""A result as a reader sees it: as text, or as a small HTML table in Jupyter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

# Beyond these, a value and its error share a power of ten.
SMALLEST_PLAIN, LARGEST_PLAIN = 1e-3, 1e5
MOST_DIGITS = 12  # of a value; the rest is rounding
LEVELS = "levels"  # the heading of the detail that puts the table of levels in a line


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Plain text throughout, in the order in which it is shown."""

    name: str  # of the value, such as u(1)
    value: str
    problems: Sequence[str]
    details: Sequence[tuple[str, str]]  # each with its heading
    levels: Sequence[Sequence[str]] = ()  # a table, headings first; for HTML alone

    @property
    def verdict(self) -> str:
        return "NOT RELIABLE" if self.problems else "reliable"

    def text(self) -> str:
        lines = [
            f"{self.verdict}: {self.name} = {self.value}",
            *(f"- {problem}" for problem in self.problems),
            *(f"{heading}: {detail}" for heading, detail in self.details),
        ]
        return "\n  ".join(lines)

    def html(self) -> str:
        """Text and background keep the page's colours, so it suits a light theme and a dark one."""
        rows = [
            _row([self.verdict, f"{self.name} = {self.value}"], headings=2),
            *(_row(["problem", problem]) for problem in self.problems),
            *(_row(detail) for detail in self.details if detail[0] != LEVELS),
        ]
        tables = [_table(rows)]
        if self.levels:
            header, *levels = self.levels
            tables.append(_table([_row(header, headings=len(header)), *map(_row, levels)]))
        edge = f"border-left: 4px solid {'#D55E00' if self.problems else '#009E73'}"
        # The classes keep a dollar sign in a message from starting a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="{edge}; padding-left: 6px">\n'
            + "\n".join(tables)
            + "\n</div>"
        )


def _row(cells: Sequence[str], headings: int = 1) -> str:
    tags = ["th"] * headings + ["td"] * (len(cells) - headings)
    styles = ["text-align: left; white-space: nowrap"] + ["text-align: left"] * (len(cells) - 1)
    inner = "".join(
        f'<{tag} style="{style}">{escape(cell)}</{tag}>'
        for tag, style, cell in zip(tags, styles, cells, strict=True)
    )
    return f"<tr>{inner}</tr>"


def _table(rows: Sequence[str]) -> str:
    return "\n".join(['<table style="margin: 4px 0; table-layout: auto">', *rows, "</table>"])


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match."""
    if not math.isfinite(value + error):
        return f"{value:.3g}"
    size = max(abs(value), error)
    if error <= size * 10.0**-MOST_DIGITS or error < 1e-300:
        return f"{value:.{MOST_DIGITS}g} ± {error:.2g}"
    power = 0 if SMALLEST_PLAIN <= size < LARGEST_PLAIN else math.floor(math.log10(size))
    value, error = value / 10.0**power, error / 10.0**power
    digits = max(0, 1 - math.floor(math.log10(error)))
    both = f"{value:z.{digits}f} ± {error:.{digits}f}"
    return f"({both})e{power:+03d}" if power else both
