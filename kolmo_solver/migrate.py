"""Copy a pickle of an earlier version into today's form: python -m kolmo_solver.migrate FILE

Results need no such step. Equations, banks, events and functions do, since a pickle names the
modules that held them. As with any pickle, opening one runs its code: migrate only your own.
"""

import argparse
import pickle
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

import kolmo_solver
from kolmo_solver import _results

OLD, NEW = "kolmo_helpers", "kolmo_solver"
STAYED = ("_report", "measures", "paper", "plots")  # any other module went to the solver,
RENAMED = {  # where it kept its name, unless it is one of these
    "_accuracy.trust": "_results",
    "_checks": "_stepping.schedule",
    "_direct": "_direct.simulate",
    "_direct.estimate": "_multilevel.estimate",
    "_equation.dense": "_equation.matrices",
    "_equation.event": "observables",
    "_equation.grid": "_stepping.schedule",
    "_equation.modes": "_equation.matrices",
    "_functions": "_equation.functions",
    "_modes": "_equation.matrices",
    "_noise": "_series.bank",
    "_sde": "_equation.sde",
    "_solver": "_series.solve",
    "_trust": "_results",
}
State = dict[str, Any]


def _opening(cls: type, completed: Callable[[State], State]) -> type:
    """A class for pickle to make, whose objects complete their state and become of class `cls`."""

    def set_state(self: Any, state: State) -> None:
        object.__setattr__(self, "__class__", cls)
        vars(self).update(completed(state))

    return type(cls.__name__, (cls,), {"__setstate__": set_state})


def _result(state: State) -> State:
    """Version 0.1 had no `error`, and measured the bias of only some steps."""
    if state.get("error") is not None:
        return state
    u, bias, noise = state["u"], state.get("step_bias"), np.max(state["stderr"][-1])
    return state | {
        "error": np.full_like(u, np.inf),
        "step_bias": np.full_like(u, np.nan) if bias is None else bias,
        "dt": float(state["t"][1]),
        "notes": (f"stored with its sampling noise alone, a standard error of {noise:.2g}",),
    }


def _first_sde(state: State) -> State:
    return {"_linear": state.pop("_modes"), "_sampler": None} | state


Estimate, Solution = (_opening(cls, _result) for cls in (_results.Estimate, _results.Solution))
Level = _results.Level


def _module(name: str) -> Any:
    """Today's module for one that a pickle names."""
    package, _, path = name.partition(".")
    if name == OLD:  # it had the solver's names too
        ours = {part: import_module(f"{OLD}.{part}") for part in STAYED}
        theirs = {part: getattr(kolmo_solver, part) for part in kolmo_solver.__all__}
        return SimpleNamespace(**ours, **theirs, Report=ours["_report"].Report)
    if package != OLD or path.startswith(STAYED):
        return import_module(name)
    if path.startswith(("_plots", "_measures")):
        return import_module(f"{OLD}.{path[1:]}")
    return import_module(f"{NEW}.{RENAMED.get(path, path)}")


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _module
        if (module, name) == (f"{OLD}._sde", "SDE"):
            return _opening(kolmo_solver.SDE, _first_sde)
        if module.startswith(f"{OLD}.paper.") and name in ("solve", "simulate", "energy"):
            module = f"{OLD}.paper"
        elif module.startswith(f"{OLD}.") and module != f"{OLD}._results":
            module = _module(module).__name__
        return super().find_class(module, name)


def migrate(old: str | Path) -> Path:
    """Write all that the file holds into a new one beside it, and return that one's path."""
    old, parts = Path(old), []
    with old.open("rb") as file:
        while file.peek(1):
            parts.append(cloudpickle.dumps(_Unpickler(file).load()))
    new = old.with_stem(f"{old.stem}-migrated")
    with new.open("xb") as file:
        file.writelines(parts)
    return new


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m kolmo_solver.migrate", description=__doc__)
    parser.add_argument("file")
    try:
        print(f"Wrote {migrate(parser.parse_args().file)}")
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        parser.exit(1, f"Nothing was written: {error}\n")
    except (AttributeError, ImportError) as error:
        advice = "In the program that defines it, call kolmo_solver.migrate.migrate(file)."
        parser.exit(1, f"Nothing was written: {error}.\n{advice}\n")
