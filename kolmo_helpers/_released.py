"""Module names that users' pickles and copied notebooks hold, and where their contents live."""

import sys
from types import ModuleType
from typing import Any

from ._equation.modes import Modes
from ._equation.sde import SDE
from ._sampling.streams import Blocks, NoiseBank
from .measures import cloud_gaps, total_variation

_CONTENTS: dict[str, list[Any]] = {
    "_sde": [SDE],
    "_modes": [Modes],
    "_noise": [NoiseBank, Blocks],
    "_measures": [cloud_gaps, total_variation],
}

for _name, _members in _CONTENTS.items():
    _module = ModuleType(f"{__package__}.{_name}")
    vars(_module).update({member.__name__: member for member in _members})
    sys.modules[_module.__name__] = _module
