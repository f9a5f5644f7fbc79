"""Names and module paths of earlier releases, which users' programs and pickles still hold.

Each is forwarded on first use, so a reader of the paper never loads the solver.
"""

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

NAMES = """SDE Estimate NoiseBank ReliabilityWarning Solution Torus estimate models observables
per_state simulate solve""".split()

# An old path, and the module that now has what it held. A folder brings its modules along.
MOVED = {
    "models": "kolmo_solver.models",
    "observables": "kolmo_solver.observables",
    "_plots": "kolmo_helpers.plots",
    "_results": "kolmo_solver._results",
    # From version 0.2
    "_accuracy": "kolmo_solver._accuracy",
    "_accuracy.trust": "kolmo_solver._results",
    "_direct.estimate": "kolmo_solver._multilevel.estimate",
    "_direct.simulate": "kolmo_solver._direct.simulate",
    "_equation": "kolmo_solver._equation",
    "_equation.dense": "kolmo_solver._equation.matrices",
    "_equation.event": "kolmo_solver.observables",
    "_equation.grid": "kolmo_solver._stepping.schedule",
    "_equation.modes": "kolmo_solver._equation.matrices",
    "_multilevel": "kolmo_solver._multilevel",
    "_sampling": "kolmo_solver._sampling",
    "_series": "kolmo_solver._series",
    # From version 0.1
    "_checks": "kolmo_solver._stepping.schedule",
    "_direct": "kolmo_solver._direct.simulate",
    "_functions": "kolmo_solver._equation.functions",
    "_measures": "kolmo_helpers.measures",
    "_modes": "kolmo_solver._equation.matrices",
    "_noise": "kolmo_solver._series.bank",
    "_sde": "kolmo_solver._equation.sde",
    "_solver": "kolmo_solver._series.solve",
    "_trust": "kolmo_solver._results",
}


def from_solver(name: str) -> Any:
    return getattr(import_module("kolmo_solver"), name)


class _Forwarder(Loader):
    """An import hook. It makes an old path a second name of the very same module."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and old in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """The slow import comes here, before another thread can see an empty module."""
        import_module(MOVED[spec.name.partition(".")[2]])

    def exec_module(self, module: ModuleType) -> None:
        wanted = module.__name__.partition(".")[2]
        for old, new in MOVED.items():
            if old.partition(".")[0] != wanted:
                continue
            for name, moved in list(sys.modules.items()):
                if f"{name}.".startswith(f"{new}."):
                    sys.modules[f"{__package__}.{old}{name.removeprefix(new)}"] = moved


# It comes first, since an updated clone keeps the old folders for their __pycache__.
sys.meta_path.insert(0, _Forwarder())
