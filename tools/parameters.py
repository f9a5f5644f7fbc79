"""Convert values as people type them to the types of a notebook's defaults."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any

KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Several(tuple[Any, ...]):
    """The values of a sweep, for a parameter that takes one at a time."""


def parse(
    typed: Mapping[str, str], defaults: Mapping[str, Any], inherited: bool = False
) -> dict[str, Any]:
    """If some names may be `inherited` from a parent make, those like no parameter are skipped."""
    valid = "Valid names, with their defaults:" + "".join(
        f"\n  {name}={value}" for name, value in defaults.items()
    )
    values = {}
    for name, text in typed.items():
        if name not in defaults:
            close = difflib.get_close_matches(name, defaults, n=1)
            if inherited and not close:
                print(f"Ignoring {name}, which is not a parameter of this notebook.")
                continue
            hint = f" Did you mean {close[0]}?" if close else ""
            raise ValueError(f"There is no parameter {name}.{hint}\n{valid}")
        _require_one_reading(name, text.strip(), defaults[name])
        try:
            values[name] = _one_or_several(text.strip(), defaults[name])
        except (KeyError, ValueError, ZeroDivisionError):
            raise ValueError(f"{name}={text} must be {_kind(defaults[name])}.\n{valid}") from None
    return values


def _require_one_reading(name: str, text: str, default: Any) -> None:
    """A comma may part the values of a sweep, or thousands, or be a decimal point."""
    usual, parts = default[0] if isinstance(default, list) else default, text.split(",")
    if type(usual) not in (int, float) or not re.fullmatch(r"-?\d+(,\d+)+", text):
        return
    is_padded = any(re.match(r"0\d", part) for part in parts[1:])
    readings = []
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        # 2,500 paths are nearer to the default 10,000 than 2 are; 10,100 modes are far from 10.
        whole = int("".join(parts))
        if is_padded or (usual is default and whole * min(map(int, parts)) < usual**2):
            readings.append(str(whole))
    if isinstance(usual, float) and len(parts) == 2:
        is_familiar = parts[0] in ("0", "-0") or parts[1] in ("5", "25", "75", parts[0])
        if is_padded or (usual is default and is_familiar):
            readings.append(".".join(parts))
    if readings or is_padded:
        several = ",".join(f"{int(part)}.0" for part in parts)
        one = " or ".join(f"{name}={number}" for number in readings) or "it without commas"
        raise ValueError(
            f"{name}={text} has two readings. For one number, type {one}. "
            f"For {len(parts)} values, type {name}={several}."
        )


def _one_or_several(text: str, default: Any) -> Any:
    if isinstance(default, list) or "," not in text:
        return _convert(text, default)
    values = Several(dict.fromkeys(_convert(item.strip(), default) for item in text.split(",")))
    return values if len(values) > 1 else values[0]


def _kind(default: Any) -> str:
    if isinstance(default, list):
        return f"a list such as a,b,c, each entry {_kind(default[0])}"
    return KINDS[type(default)]


def _convert(text: str, default: Any) -> Any:
    if isinstance(default, list):
        items = text.strip("[]()").replace(",", " ").split() or [""]
        return [_convert(item, default[0]) for item in items]
    if isinstance(default, bool):
        return TRUTH[text.lower()]
    if isinstance(default, str):
        return text.strip("'\"")
    top, slash, bottom = text.partition("/")
    number = float(top) / float(bottom) if slash else float(text)
    if not math.isfinite(number) or (isinstance(default, int) and not number.is_integer()):
        raise ValueError(text)
    return int(text) if isinstance(default, int) and text.isdigit() else type(default)(number)
