"""The progress bar. It never moves backwards, and leaves nothing behind."""

import os
import sys
from typing import Any

from tqdm import tqdm

STARTING = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed} done"  # no pace is known yet
WITH_PACE = STARTING + ", {remaining} left"
OPEN_ENDED = "{desc}: {elapsed} done, {remaining} more planned so far"


class Bar(tqdm):
    """A run may raise `total` as it learns more. A percentage would then fall, so none is shown."""

    def __init__(self, label: str, total: int, wanted: bool, delay: float) -> None:
        in_jupyter = "ipykernel" in type(sys.stdout).__module__
        stream = _Display() if in_jupyter else sys.stderr  # which is None under pythonw
        hidden = os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false", "no", "off")
        self.first_total = total
        super().__init__(
            total=total,
            desc=label,
            delay=delay,
            leave=False,
            miniters=0,
            # Below another bar, tqdm would move a terminal's cursor. A cell has none to move.
            position=0 if in_jupyter else None,
            disable=not wanted or hidden or stream is None,
            file=stream,
            bar_format=STARTING,
        )

    def advance_to(self, count: int) -> None:
        if count:
            self.bar_format = WITH_PACE if self.total == self.first_total else OPEN_ENDED
        self.update(min(count, self.total) - self.n)


class _Display:
    """A stream that shows its last line under a cell. A real one keeps a blank line for good."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display  # a kernel has imported it

        content = {"text/plain": text.strip()} if text.strip() else {}
        if self.handle is not None:
            self.handle.update(content, raw=True)
        elif content:
            self.handle = display(content, raw=True, display_id=True)

    def flush(self) -> None:
        pass
