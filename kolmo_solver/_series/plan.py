"""The arguments of solve, checked against each other and against the machine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._equation.matrices import is_definite, is_symmetric
from .._equation.problem import Problem
from .._equation.sde import SDE
from .._machine import require_memory
from .._sampling.blocks import Blocks
from .._sampling.runner import Runner
from .._stepping.schedule import Grid
from .bank import NoiseBank
from .kernel import bandwidths
from .volterra import CHUNK, TILE, rows

MAX_WINDOW = 20_000  # steps under one kernel: 10^4 paths would take an hour or more
_INTO_THE_DRIFT = (
    " Or keep S = (A + A.T) / 2 as A, and add x @ (A - S).T to the drift, if that is mild."
)


@dataclass(frozen=True, kw_only=True)
class Plan:
    problem: Problem
    grid: Grid  # of the series
    substeps: int = 1  # of those steps, from one time of the answer to the next
    n_samples: int
    shift: str
    tol: float | None
    max_terms: int | None
    window: int | None  # steps between restarts
    seed: int
    bank: NoiseBank | None
    keep: int | None  # the step whose states are returned
    gradient: bool
    runner: Runner

    def __post_init__(self) -> None:
        restart = self.window is not None
        refusals = {
            "max_terms needs tol: without tol the whole series is summed. Pass both, or neither.": (
                self.max_terms is not None and self.tol is None
            ),
            f"restart cannot be combined with shift={self.shift!r}: in each window every path is "
            "shifted along its own deterministic flow. Leave shift out.": (
                restart and self.shift != "ode"
            ),
            "restart cannot be combined with tol: each window's series is summed whole before "
            "resampling, so there are no iterates. Leave tol out.": restart
            and self.tol is not None,
            "restart cannot be combined with bank: it cuts the paths into other groups than the "
            "bank's. Pass the same seed to reuse the noise.": restart and self.bank is not None,
            "gradient cannot be combined with restart: resampling cuts the paths off from their "
            "start. Leave restart out, or difference two calls of simulate at one seed.": restart
            and self.gradient,
            "gradient cannot be combined with tol: it is that of the whole series, not of an "
            "iterate. Leave tol out.": self.gradient and self.tol is not None,
            "shift='fitted' needs a Q that commutes with A, since it fits each mode of A apart. "
            "Use shift='ode' or restart.": self.shift == "fitted"
            and self.problem.sde._modes.coupled,
        }
        for reason, applies in refusals.items():
            if applies:
                raise ValueError(reason)

    @property
    def blocks(self) -> Blocks:
        return (Blocks.groups if self.window else Blocks.of)(self.n_samples, self.problem.sde.d)

    @property
    def paths(self) -> dict[str, Any]:
        """What every variant needs to draw its paths. Unlike the plan, it can go to a worker."""
        return dict(problem=self.problem, grid=self.grid, blocks=self.blocks, seed=self.seed)

    @property
    def answer_grid(self) -> Grid:
        return Grid(self.grid.T, self.grid.steps // self.substeps)

    @property
    def answer_steps(self) -> slice:
        return slice(None, None, self.substeps)

    def refined(self, factor: int) -> "Plan":
        grid, keep = Grid(self.grid.T, factor * self.grid.steps), self.keep and factor * self.keep
        return replace(self, grid=grid, substeps=factor * self.substeps, keep=keep)

    def require_room(self, terms: int) -> None:
        """Refuse, before anything large is allocated, what this machine cannot finish."""
        sde, m, steps = self.problem.sde, self.problem.m, self.grid.steps
        blocks = self.blocks
        window, n = self.window or steps, max(blocks.size(), TILE)
        decay = np.exp(sde._modes.eigenvalues * self.grid.dt)
        bandwidth = bandwidths(decay[None], window).astype(float)
        # All in numbers of 8 bytes. A mode's history covers its bandwidth, and a chunk of steps.
        kernel_tables, history = 2 * bandwidth.sum(), (bandwidth[bandwidth > 0] + CHUNK).sum()
        if sde._modes.coupled:
            kernel_tables, history = sde.d * bandwidth.sum(), sde.d * (bandwidth.max() + CHUNK)
        if self.gradient:  # no step is forgotten
            remembered = sde.d if sde._modes.coupled else np.count_nonzero(bandwidth) + 1
            history = remembered * (steps + 4.0)
            kernel_tables += sde.d * (np.count_nonzero(bandwidth) + 12 * m * self.runner.workers)
        if self.shift == "fitted":
            kernel_tables *= steps
        gaussian_tables = steps * sde.d * (0 if self.window else 8 if self.shift == "fitted" else 3)
        y_and_r, weights = 2 * history, (window + 3 * CHUNK) * (rows(terms) + 1)
        work_arrays, phi_values = 12 * sde.d, 2 * CHUNK * m
        at_once = self.runner.at_once(blocks.count)
        running_blocks = at_once * n * (y_and_r + weights + work_arrays + phi_values)
        in_flight = min(blocks.count, 2 * self.runner.workers) + 2
        waiting_sums = in_flight * 2 * steps * (rows(terms) + 1) * (m + 1)
        states = 0 if self.keep is None else 2 * self.n_samples * (sde.d + rows(terms))
        remedy = (
            "The kernel grows with the square of T/dt: raise dt, shorten T, "
            "use restart (whose cost is linear in T), or use estimate."
        )
        require_memory(
            8 * (kernel_tables + gaussian_tables + running_blocks + waiting_sums + states),
            f"solve with T/dt = {steps:,} steps in dimension {sde.d:,}",
            remedy
            + (" Fewer workers need less." if at_once > 1 else "")
            + (" So does tol=None." if terms else "")
            + (f" states_at takes {8 * states / 1e9:,.1f} GB: lower n_samples." if states else ""),
        )
        if window > MAX_WINDOW:
            raise ValueError(
                f"dt={self.grid.dt:g} makes a kernel of {window:,} steps, "
                f"{4 * window**2 / 1e9:,.1f} GB of entries to compute for every path; "
                f"the limit is {MAX_WINDOW:,} steps. {remedy}"
            )


def require_the_papers_class(sde: SDE) -> None:
    assumptions = {
        "a symmetric A, in whose eigenbasis it works": is_symmetric(sde.A),
        "a sigma that is constant in time": not callable(sde.sigma),
        "noise in every direction (a positive definite Q, and no zero in sigma), since its weights "
        "divide by the noise": is_definite(sde._covariance),
        "one fixed x0, from which it follows the flow": sde._sampler is None,
    }
    if failed := [text for text, holds in assumptions.items() if not holds]:
        raise ValueError(
            f"solve is the paper's method, which needs {'; and '.join(failed)}. "
            "Call estimate(sde, phi), which takes this equation as it is."
            + ("" if is_symmetric(sde.A) else _INTO_THE_DRIFT)
        )
