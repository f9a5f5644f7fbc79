"""Put measured tables into the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from tabulate import tabulate

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return tabulate(rows, header, "github", disable_numparse=True)


def publish(page: str, name: str, text: str) -> None:
    """Print `text`, and put it between <!-- name --> and <!-- /name --> in a page of the docs."""
    print(f"\n{text}\n", flush=True)
    path = DOCS / page
    section = re.compile(f"(?<=<!-- {name} -->\n).*(?=<!-- /{name} -->)", re.DOTALL)
    content, found = section.subn(lambda _: f"\n{text}\n\n", path.read_text(encoding="utf-8"))
    if not found:
        raise LookupError(f"{page} has no section marked <!-- {name} -->.")
    path.write_text(content, encoding="utf-8")
