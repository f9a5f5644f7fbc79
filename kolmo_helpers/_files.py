"""JSON and CSV as their readers expect them."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def write_json(path: Path, content: Any) -> None:
    """JSON has no NaN and no infinity, so those become null."""
    strict = json.loads(json.dumps(content, default=str), parse_constant=lambda _: None)
    path.write_text(json.dumps(strict, indent=1) + "\n", "utf-8")


def write_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """A spreadsheet needs a byte order mark to read more than ASCII."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(_cell, r) for r in rows)
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _cell(value: Any) -> Any:
    """A spreadsheet would take some text for a formula, and NaN for text."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return None if value != value else value
