"""Module names that users' pickles and copied notebooks hold, and where their contents live."""

import sys
from types import ModuleType
from typing import Any

from . import _checks
from ._equation.grid import Grid
from ._equation.modes import Modes
from ._equation.sde import SDE
from ._sampling.blocks import Blocks
from ._series.bank import NoiseBank
from .measures import cloud_gaps, total_variation

_CONTENTS: dict[str, list[Any]] = {
    "_sde": [SDE],
    "_modes": [Modes],
    "_noise": [NoiseBank, Blocks],
    "_measures": [cloud_gaps, total_variation],
}

vars(_checks).update(Grid=Grid)  # a pickled bank holds one

for _name, _members in _CONTENTS.items():
    _module = ModuleType(f"{__package__}.{_name}")
    vars(_module).update({member.__name__: member for member in _members})
    sys.modules[_module.__name__] = _module
