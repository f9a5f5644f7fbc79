"""Each method's best step and number of paths, from the stored findings."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .cases import Case

FILE = Path(__file__).with_name("findings.json")
Z95 = 1.96


def found(case: Case, name: str) -> Any:
    return json.loads(FILE.read_text())[case.key][name]


@dataclass(frozen=True)
class Setting:
    steps: int
    paths: int
    bias: float  # its size


def bias_at(case: Case, method: str, steps: Any) -> Any:
    """The size of the bias: a power of the step between the measured ones, and beyond the last."""
    known = found(case, method)
    size, last = np.abs(known["bias"]), known["steps"][-1]
    with np.errstate(divide="ignore"):
        within = np.exp(np.interp(np.log(steps), np.log(known["steps"]), np.log(size)))
    return within * np.minimum(1, last / steps) ** known["order"]


def best(case: Case, method: str, atol: float) -> Setting:
    """The least steps × paths for which 1.96 stderr + |bias| <= atol."""
    known = found(case, method)
    steps = np.unique(np.geomspace(known["steps"][0], 1e6, 1000).round())
    bias = bias_at(case, method, steps)
    steps, bias = steps[bias < atol], bias[bias < atol]
    paths = (Z95 * known["spread"] / (atol - bias)) ** 2
    i = np.argmin(steps * paths)
    return Setting(int(steps[i]), math.ceil(paths[i]), float(bias[i]))


def require_agreement(case: Case, name: str, u: float, stderr: float, bias: float) -> None:
    """A rival that is far from the reference is not solving the same problem."""
    reference = found(case, "reference")
    if not abs(u - reference["u"]) <= 4.5 * stderr + 1.5 * bias + reference["error"]:
        raise RuntimeError(
            f"{case.title}: {name} gives {u:.6g} ± {stderr:.2g} with a bias of {bias:.2g}, "
            f"but the reference is {reference['u']:.6g}."
        )
