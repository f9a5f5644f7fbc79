"""What `solve` and `simulate` return, and how they average over paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import whole

UNCHECKED = "It was not checked: check=False."
SHOWN = 4  # observables in a summary


class SeriesWarning(UserWarning):
    """The answer of `solve` or `simulate` cannot be trusted. It says why, and what to try."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate:
    """u(t) = E[phi(X_t)], from sampled paths.

    Fields:
        t, u: the times 0, dt, ..., T, and the estimate at each; for m observables, a row of m.
        error: a 95 % bound on noise and bias together; infinite where it is unknown.
        stderr: the standard error. That is sampling noise alone, without the bias of the time step.
        steps: the number of time steps that were taken.
        states: the paths' states at T, of shape (n_samples, d).
        problems: the reasons, if any, why `reliable` is False.
    """

    t: NDArray
    u: NDArray
    error: Any = None
    stderr: NDArray
    steps: int | None = None
    states: NDArray
    problems: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw u(t), with the band of its `error` if it is reliable. It returns the axes."""
        import matplotlib.pyplot as plt  # it loads only for those who plot

        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        name = (label or "u") + ("" if self.reliable else " (not reliable)")
        curves = self.u.reshape(len(self.t), -1).T
        for i, u in enumerate(curves):
            legend = f"{name}, phi[{i}]" if len(curves) > 1 else name
            (line,) = ax.plot(self.t, u, label=legend if i < 10 else None)
            if self.reliable and self.error is not None:
                error = self.error.reshape(len(self.t), -1)[:, i]
                ax.fill_between(self.t, u - error, u + error, fc=line.get_color(), alpha=0.25)
        ax.set(xlabel="time $t$", ylabel=r"$E[\varphi(X_t)]$, with its 95 % error")
        ax.legend()
        return ax

    def _value(self) -> str:
        u, error = np.ravel(self.u[-1]), self.stderr if self.error is None else self.error
        values = ", ".join(map(with_error, u[:SHOWN], np.ravel(error[-1])))
        return f"u({self.t[-1]:g}) = {values}{', ...' * (len(u) > SHOWN)}"

    def __repr__(self) -> str:
        kind = "one standard error" if self.error is None else f"95 % error; {self.steps:,} steps"
        return f"{'reliable' if self.reliable else 'NOT RELIABLE'}: {self._value()} ({kind})"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Estimate):
    """An Estimate from weighted Gaussian paths. Its states are those of Z.

    Fields:
        weights: the weight of each state at T. They have both signs, and a mean near 1.
        ess: their effective sample size, at each time.
        iterates, iterative_error: with `tol`, u^n(t) and err(n) for n = 0, 1, ...; else None.
    """

    weights: NDArray
    ess: NDArray
    iterates: NDArray | None
    iterative_error: NDArray | None

    def __repr__(self) -> str:
        effective = f"{self.ess[-1]:,.0f} of {len(self.states):,} paths effective"
        text = f"{super().__repr__()}\n  {effective}"
        return text if self.iterates is None else f"{text}; stopped at n = {len(self.iterates) - 1}"


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match."""
    if not (np.isfinite(value) and 0 < error < np.inf):
        return f"{value:.{12 if error == 0 else 3}g} ± {error:g}"
    size = max(abs(value), error)
    power = 0 if 1e-3 <= size < 1e5 else int(np.floor(np.log10(size)))
    digits = max(1 + power - int(np.floor(np.log10(error))), 0)
    both = f"{value / 10.0**power:z.{digits}f} ± {error / 10.0**power:.{digits}f}"
    return f"({both})e{power:+03d}" if power else both


def effective_size(w: NDArray) -> NDArray:
    """(sum w)^2 / sum w^2: the number of equally weighted paths that weighted ones are worth."""
    return w.sum(axis=-1) ** 2 / (w**2).sum(axis=-1)


def mean_and_stderr(total: NDArray, squares: NDArray, n: int) -> tuple[NDArray, NDArray]:
    """From the sum of n samples, and the sum of their squares."""
    mean = total / n
    return mean, np.sqrt(np.maximum(squares / n - mean**2, 0) / (n - 1))


def generator(seed: int, stream: int) -> np.random.Generator:
    """The streams of a seed are independent. SFC64 is the fastest of NumPy's generators."""
    return np.random.Generator(np.random.SFC64([whole("seed", seed, least=0), stream]))
