"""Estimates over time or over a parameter, and the convergence of the series.

The band of a result is its `error`. That of other numbers, or their bar, is 1.96 standard errors.
"""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from .style import BLACK, BLUE, GREY, PURPLE, RED, YELLOW, Panel

Result = Any  # from paper or from kolmo_solver; it is read by its attributes

Z95 = 1.96  # standard errors in a 95 % interval
EARLY = 3  # iterates that are drawn besides the first and the last; more would hide the answer
ROOM = 0.2  # of the range of the Gaussian term and the reference, around them


def _draw(panel: Panel, x: ArrayLike, y: ArrayLike, half: ArrayLike | None, **style: Any) -> None:
    (line,) = panel.ax.plot(x, y, **style)
    if half is not None:
        edges = np.subtract(y, half), np.add(y, half)
        panel.ax.fill_between(x, *edges, color=line.get_color(), alpha=0.25, linewidth=0)


def _record(panel: Panel, label: str, x: Any, y: Any, stderr: Any, half: Any) -> None:
    known = {name: v for name, v in {"z": half, "stderr": stderr}.items() if v is not None}
    panel.record(label, "half the height of the band or bar around y", x=x, y=y, **known)


def _half_width(run: Result) -> NDArray:
    return Z95 * run.stderr if run.error is None else run.error


def _require_iterates(sol: Result) -> None:
    if getattr(sol, "iterates", None) is None:
        raise ValueError("This result has no iterates. To keep them, call solve with tol=0.01.")
    if sol.u.ndim > 1:
        raise ValueError("The iterates are drawn for one observable; solve for that one alone.")


def band(
    panel: Panel,
    label: str,
    x: ArrayLike,
    y: ArrayLike,
    stderr: ArrayLike | None = None,
    *,
    error: ArrayLike | None = None,
    **style: Any,
) -> None:
    """A curve, within a band of ± `error`; or without that, of 1.96 `stderr`, if it has one."""
    if error is None and stderr is not None:
        error = Z95 * np.asarray(stderr)
    _draw(panel, x, y, error, label=label, **style)
    _record(panel, label, x, y, stderr, error)


def result(panel: Panel, label: str, run: Result, **style: Any) -> None:
    """u(t) of each observable, with its band if it is reliable."""
    error = _half_width(run) * (1 if run.reliable else np.nan)
    curves = (np.reshape(a, (len(run.t), -1)).T for a in (run.u, run.stderr, error))
    for i, (u, stderr, half) in enumerate(zip(*curves, strict=True)):
        name = label if run.u.ndim == 1 else f"{label}, phi[{i}]"
        band(panel, name, run.t, u, stderr, error=half, **style)


def points(
    panel: Panel, label: str, x: ArrayLike, y: ArrayLike, stderr: ArrayLike, **style: Any
) -> None:
    """Markers, with bars of 1.96 standard errors."""
    style = {"marker": "o", "markersize": 4, "linestyle": "none", "capsize": 2} | style
    panel.ax.errorbar(x, y, Z95 * np.asarray(stderr), label=label, **style)
    _record(panel, label, x, y, stderr, Z95 * np.asarray(stderr))


def paths(
    panel: Panel,
    label: str,
    t: NDArray,
    values: NDArray,
    color: str,
    weights: NDArray | None = None,
    width: float = 0.8,
) -> None:
    """`values` has a row for each path. With weights, each is as thick as its weight is large."""
    widths = width if weights is None else width * np.abs(weights).clip(0.15, 3.5)
    lines = [np.column_stack([t, path]) for path in values]
    panel.ax.add_collection(LineCollection(lines, colors=color, linewidths=widths, alpha=0.7))
    panel.ax.plot([], [], color=color, label=label)
    panel.ax.autoscale_view()
    panel.corner = "lower left"
    panel.record(
        label, "the weight", x=t, y=values, **{} if weights is None else {"z": weights[:, None]}
    )


def iterates(
    panel: Panel, title: str, sol: Result, reference: Result, stress: int | None = None
) -> None:
    """The Gaussian term, a few early iterates, and in bold the last one or that named by `stress`.

    The axes stay on the answer. An iterate ends where it first leaves them, since its swings would
    hide everything else. The CSV has every iterate, whole.
    """
    _require_iterates(sol)
    core = np.concatenate([sol.iterates[0], reference.u])
    room = ROOM * (np.nanmax(core) - np.nanmin(core)) or 0.1
    low, high = np.nanmin(core) - 2 * room, np.nanmax(core) + 2 * room
    outside = (sol.iterates < low) | (sol.iterates > high)
    has_left = np.cumsum(outside, axis=1) - outside > 0
    shown = np.where(has_left, np.nan, sol.iterates)
    last = len(sol.iterates) - 1
    bold = last if stress is None else stress
    others = [n for n in range(1, last + 1) if n != bold]
    for n in others:
        panel.record(f"iterate {n}", x=sol.t, y=sol.iterates[n])
    band(panel, "iterate 0 (Gaussian)", sol.t, sol.iterates[0], color=RED, linestyle="--")
    for n in others[:EARLY]:
        panel.ax.plot(sol.t, shown[n], label="early iterates", color=GREY, linewidth=0.7)
    if stress is None:
        error = _half_width(sol) if sol.reliable else None
        _draw(panel, sol.t, shown[last], error, label="last iterate", color=YELLOW, linewidth=2)
        _record(panel, f"iterate {last} (last)", sol.t, sol.u, sol.stderr, error)
    else:
        band(panel, f"iterate {stress}", sol.t, sol.iterates[stress], color=YELLOW, linewidth=3)
    result(panel, "reference", reference, color=BLUE)
    if outside.any():
        drawn = shown[[0, *others[:EARLY], bold]]
        span = np.nanmin(drawn) - room / 2, np.nanmax(drawn) + room / 2
        panel.ax.set_ylim(np.clip(span, low, high))
    panel.label(title, "time $t$", r"$u(t) = E[\varphi(X_t)]$")


def errors(panel: Panel, title: str, sol: Result, reference: Result, tol: float) -> None:
    """The size of each term, and each iterate's largest distance from the reference."""
    _require_iterates(sol)
    n, absolute = np.arange(len(sol.iterates)), np.abs(sol.iterates - reference.u).max(axis=1)
    iterative = sol.iterative_error
    band(panel, "iterative error err(n)", n, iterative, color=PURPLE, marker="s", ms=3)
    band(panel, "absolute error", n, absolute, color=BLACK, marker="o", ms=3)
    panel.ax.axhline(tol, color=GREY, linestyle=":", label=f"tol = {tol:g}")
    panel.ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.label(title, "iteration $n$", "largest error over time", log="y")
