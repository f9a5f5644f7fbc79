"""What solve, simulate and estimate return, how it is shown, and the warning that goes with it."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN = 4  # observables in a summary
LEAST_SHOWN_BIAS = 0.01  # of the error: a smaller bias does not reach its two printed digits

# Beyond these, a value and its error share a power of ten.
SMALLEST_PLAIN, LARGEST_PLAIN = 1e-3, 1e5
MOST_DIGITS = 12  # of a value; the rest is rounding
LEVELS = "levels"  # the heading of the detail that puts the table of levels in a line


class Level(NamedTuple):
    """One term of a multilevel sum: first phi itself, then its change as the steps double."""

    steps: int
    paths: int
    mean: Array  # like u; the levels' means add up to it
    variance: Array  # paths times the variance of that mean
    cost: float  # calls of the drift, for one path


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate:
    """E[phi(X_t)] at the times t.

    Fields:
        t: 0, dt, ..., T; or the times given to `estimate`.
        u, stderr: the estimate and its standard error, of shape (len(t),), or (len(t), m) for m
            observables. The standard error covers all sampling noise, but not the bias of the step.
        step_bias: the estimated bias of the time step, like u; NaN where it cannot be measured.
        error: a 95 % bound on the distance from the truth, for noise and bias together, like u.
        states: with `states_at`, of shape (n_samples, d), or (times, n_samples, d); else None.
        dt, seed: the grid's step (from `estimate`, its finest), and the seed that repeats the
            result.
        levels: from `estimate`, a Level for the base and for each correction; else empty.
        event_paths: from `estimate` on a rare event: some paths on which it happened, of shape
            (paths, len(event_times), d); else None.
        event_times: the times of those paths; else None.
        notes: lines that say what was done; the summary shows them.
        problems: the reasons, if any, why `reliable` is False.
    """

    t: Array
    u: Array
    stderr: Array
    states: Array | None
    problems: tuple[str, ...]
    n_samples: int
    method: str
    step_bias: Array
    error: Array
    dt: float | None = None
    seed: int | None = None
    levels: tuple[Level, ...] = ()
    event_paths: Array | None = None
    event_times: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw u(t) with the band of its `error`, unless the result is not reliable."""
        import matplotlib.pyplot as plt  # it loads only for those who plot

        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        name = (label or self.method) + ("" if self.reliable else " (not reliable)")
        order = np.argsort(self.t)
        error = np.where(self.reliable & np.isfinite(self.error), self.error, np.nan)
        t, u, half = self.t[order], *(a[order].reshape(len(order), -1).T for a in (self.u, error))
        for i in range(len(u)):
            legend = name if len(u) == 1 or len(u) > 10 else f"{name}, phi[{i}]"
            (line,) = ax.plot(t, u[i], label=None if len(u) > 10 and i else legend)
            if len(t) == 1:
                ax.errorbar(t, u[i], half[i], fmt="o", color=line.get_color(), capsize=3)
            band = u[i] - half[i], u[i] + half[i]
            ax.fill_between(t, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        ax.set(xlabel="time $t$", ylabel=r"$E[\varphi(X_t)]$, with its 95 % error")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> "Summary":
        return Summary(
            name=f"u({self.t[-1]:g})",
            value=self._value(),
            problems=self.problems,
            details=[
                *self._parts_of_the_error(),
                ("method", self._settings()),
                *self._details(),
                *(("note", note) for note in self.notes),
            ],
            levels=self._level_table(),
        )

    def _value(self) -> str:
        error = _final(self.error)
        value = ", ".join(map(with_error, _final(self.u), error))
        if self.u[-1].size > SHOWN:
            value += f", ... ({self.u[-1].size} observables)"
        if not np.isfinite(error).any():
            return f"{value} (error unknown)"
        return f"{value} (95 % error{'' if np.isfinite(error).all() else ', where it is known'})"

    def _parts_of_the_error(self) -> list[tuple[str, str]]:
        """Without a whole error they would only mislead."""
        if not np.isfinite(error := _final(self.error)).any():
            return []
        noise = ", ".join(f"{stderr:.2g}" for stderr in _final(self.stderr))
        bias = _final(self.step_bias)
        bias = np.where(np.abs(bias) <= LEAST_SHOWN_BIAS * np.nan_to_num(error, posinf=0), 0, bias)
        if np.isnan(bias).all():
            step = "time-step bias unknown"
        elif bias.any():
            step = "time-step bias about " + ", ".join(f"{b:.1g}" for b in bias)
        else:
            step = "no time-step bias seen"
        return [("its parts", f"standard error {noise}; {step}")]

    def _settings(self) -> str:
        paths = f"; {self.n_samples:,} paths" if self.n_samples else ""  # none if it gave up early
        method = self.method.replace("multilevel ", "") if len(self.levels) == 1 else self.method
        return method + paths + (f", dt = {self.dt:g}" if self.dt else "")

    def _details(self) -> list[tuple[str, str]]:
        if not self.levels:
            return []
        base, *corrections = self.levels
        text = f"{base.paths:,} paths at {base.steps:,} steps"
        pairs = ", ".join(f"{row.paths:,} pairs at {row.steps:,} steps" for row in corrections)
        return [(LEVELS, f"{text}, corrected by {pairs}" if pairs else text)]

    def _level_table(self) -> list[list[str]]:
        if not self.levels:
            return []
        rows = [["term", "steps", "paths", f"mean at t = {self.t[-1]:g}", "variance"]]
        for k, level in enumerate(self.levels):
            mean = ", ".join(f"{mean:.4g}" for mean in _final(level.mean))
            variance = ", ".join(f"{variance:.2g}" for variance in _final(level.variance))
            term = "correction" if k else "base"
            rows.append([term, f"{level.steps:,}", f"{level.paths:,}", mean, variance])
        return rows


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Estimate):
    """An Estimate from reweighted Gaussian paths.

    Fields:
        weights: with `states_at`, the signed weight of each state; their mean is near 1.
        ess, mean_weight: the effective sample size and the mean weight at each time.
        iterates, iterative_error: with `tol`, u^n(t) and err(n) for n = 0, 1, ...; else None.
        gradient, gradient_stderr: with `gradient=True`, the derivative of u(T) in x0 and its
            standard error, of shape (d,), or (m, d) for m observables; else None.
    """

    weights: Array | None
    ess: Array
    mean_weight: Array
    iterates: Array | None
    iterative_error: Array | None
    gradient: Any = None
    gradient_stderr: Any = None

    def _details(self) -> list[tuple[str, str]]:
        least, weight = np.nanmin(self.ess), self.mean_weight[-1]
        worth = f"{least:,.0f}" if least >= 1 else "below 1"
        mean = f"{weight:.3f}" if abs(weight) < 1e3 else f"{weight:.2g}"
        details = [("weights", f"least effective sample size {worth}; final mean weight {mean}")]
        if (errors := self.iterative_error) is not None:
            stop = f"stopped at n = {len(errors) - 1}, with err(n) = {errors[-1]:.2g}"
            details.append(("series", stop))
        return details


def _final(array: Array) -> Array:
    """The first few observables, at the last time."""
    return np.ravel(array[-1])[:SHOWN]


class ReliabilityWarning(UserWarning):
    """The answer cannot be trusted; the message says why, and what to try."""


def warn_if_unreliable(problems: Sequence[str]) -> None:
    """A public function must call this itself, so that the warning names the user's line."""
    if problems:
        message = "This answer is not reliable." + "".join(f"\n- {p}" for p in problems)
        warnings.warn(message, ReliabilityWarning, stacklevel=3)


def overflow_problems(t: Array, *arrays: Array) -> Iterator[str]:
    """The first array is u, of shape (times, observables)."""
    broken = np.any([~np.isfinite(a).reshape(len(t), -1).all(axis=1) for a in arrays], axis=0)
    if not broken.any():
        return
    lost = ~np.isfinite(arrays[0]).reshape(len(t), -1).all(axis=0)
    when = f"at t = {t[broken.argmax()]:.6g}"
    if lost.any() and not lost.all():
        yield (
            f"phi{np.flatnonzero(lost).tolist()} is NaN or infinite {when}; the other observables "
            "are not affected. Define it wherever a path can go."
        )
    else:
        yield (
            f"Overflow or NaN {when}; the values from then on are lost. "
            "Check that the drift and phi are finite wherever a path can go, "
            "lower dt, or shorten T."
        )


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Plain text throughout, in the order in which it is shown."""

    name: str  # of the value, such as u(1)
    value: str
    problems: Sequence[str]
    details: Sequence[tuple[str, str]]  # each with its heading
    levels: Sequence[Sequence[str]] = ()  # a table, headings first; for HTML alone

    @property
    def verdict(self) -> str:
        return "NOT RELIABLE" if self.problems else "reliable"

    def text(self) -> str:
        lines = [
            f"{self.verdict}: {self.name} = {self.value}",
            *(f"- {problem}" for problem in self.problems),
            *(f"{heading}: {detail}" for heading, detail in self.details),
        ]
        return "\n  ".join(lines)

    def html(self) -> str:
        """Text and background keep the page's colours, so it suits a light theme and a dark one."""
        rows = [
            _row([self.verdict, f"{self.name} = {self.value}"], headings=2),
            *(_row(["problem", problem]) for problem in self.problems),
            *(_row(detail) for detail in self.details if detail[0] != LEVELS),
        ]
        tables = [_table(rows)]
        if self.levels:
            header, *levels = self.levels
            tables.append(_table([_row(header, headings=len(header)), *map(_row, levels)]))
        edge = f"border-left: 4px solid {'#D55E00' if self.problems else '#009E73'}"
        # The classes keep a dollar sign in a message from starting a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="{edge}; padding-left: 6px">\n'
            + "\n".join(tables)
            + "\n</div>"
        )


def _row(cells: Sequence[str], headings: int = 1) -> str:
    tags = ["th"] * headings + ["td"] * (len(cells) - headings)
    styles = ["text-align: left; white-space: nowrap"] + ["text-align: left"] * (len(cells) - 1)
    inner = "".join(
        f'<{tag} style="{style}">{escape(cell)}</{tag}>'
        for tag, style, cell in zip(tags, styles, cells, strict=True)
    )
    return f"<tr>{inner}</tr>"


def _table(rows: Sequence[str]) -> str:
    return "\n".join(['<table style="margin: 4px 0; table-layout: auto">', *rows, "</table>"])


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match."""
    if not math.isfinite(value + error):
        return f"{value:.3g}"
    size = max(abs(value), error)
    if error <= size * 10.0**-MOST_DIGITS or error < 1e-300:
        return f"{value:.{MOST_DIGITS}g} ± {error:.2g}"
    power = 0 if SMALLEST_PLAIN <= size < LARGEST_PLAIN else math.floor(math.log10(size))
    value, error = value / 10.0**power, error / 10.0**power
    digits = max(0, 1 - math.floor(math.log10(error)))
    both = f"{value:z.{digits}f} ± {error:.{digits}f}"
    return f"({both})e{power:+03d}" if power else both
