"""What solve and simulate return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ._checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate:
    """E[phi(X_t)] on a time grid.

    t : the times 0, dt, ..., T.
    u, stderr : the estimate and its standard error, of shape (len(t),), or (len(t), m) for m
        observables. The standard error covers all sampling noise, but not the bias of the step.
    states : with `states_at`, the states at that time, of shape (n_samples, d); else None.
    problems : the reasons, if any, why `reliable` is False.
    """

    t: Array
    u: Array
    stderr: Array
    states: Array | None
    problems: tuple[str, ...]
    n_samples: int
    method: str

    @property
    def reliable(self) -> bool:
        return not self.problems

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw u(t) with its 95 % band."""
        import matplotlib.pyplot as plt  # it loads only for those who plot

        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        name = (label or self.method) + ("" if self.reliable else " (not reliable)")
        u, half = (a.reshape(len(self.t), -1).T for a in (self.u, 1.96 * self.stderr))
        for i in range(len(u)):
            legend = name if len(u) == 1 or len(u) > 10 else f"{name}, phi[{i}]"
            (line,) = ax.plot(self.t, u[i], label=None if len(u) > 10 and i else legend)
            band = u[i] - half[i], u[i] + half[i]
            ax.fill_between(self.t, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        ax.set(xlabel="time $t$", ylabel=r"$E[\varphi(X_t)]$, with 95 % band")
        ax.legend()
        return ax

    def _details(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        final = [
            _with_error(u, error)
            for u, error in zip(np.ravel(self.u[-1])[:4], np.ravel(self.stderr[-1]), strict=False)
        ]
        more = f", ... ({self.u[-1].size} observables)" if self.u[-1].size > 4 else ""
        lines = [
            f"u({self.t[-1]:g}) = {', '.join(final)}{more}  (one standard error)",
            f"{self.method}; {self.n_samples:,} paths, dt = {self.t[1]:g}",
            *self._details(),
            "reliable" if self.reliable else "NOT RELIABLE",
            *(f"- {problem}" for problem in self.problems),
        ]
        return "\n  ".join(lines)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Estimate):
    """An Estimate from reweighted Gaussian paths.

    weights : with `states_at`, the signed weight of each state; their mean is near 1.
    ess, mean_weight : the effective sample size and the mean weight at each time.
    iterates, iterative_error : with `tol`, u^n(t) and err(n) for n = 0, 1, ...; else None.
    step_bias : with shift="fitted", u at step 2 dt minus u at step dt on the same paths, which
        estimates the bias of u; else None.
    """

    weights: Array | None
    ess: Array
    mean_weight: Array
    iterates: Array | None
    iterative_error: Array | None
    step_bias: Array | None

    def _details(self) -> list[str]:
        lines = [
            f"effective sample size at least {np.nanmin(self.ess):,.0f}; "
            f"final mean weight {self.mean_weight[-1]:.3f}"
        ]
        if (errors := self.iterative_error) is not None:
            lines.append(f"stopped at n = {len(errors) - 1}, with err(n) = {errors[-1]:.2g}")
        if self.step_bias is not None:
            bias = np.abs(self.step_bias[-1]).max()
            lines.append(f"time-step bias about {bias:.1g}, not in the standard error")
        return lines


def _with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match."""
    if not (1e-8 < error < 1e4 and abs(value) < 1e8):
        return f"{value:.6g} ± {error:.2g}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"
