"""The paper's remark that one set of Gaussian samples serves many equations."""

import math
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array, Default
from .._equation.sde import SDE, require_sde
from .._machine import require_memory
from .._sampling.blocks import Blocks, Stream, draw, generator
from .._sampling.runner import Runner, Tick
from .._stepping.schedule import Grid, is_whole


class NoiseBank:
    """The random numbers of a `solve`, drawn once and kept.

    `solve(sde, phi, bank=bank)` returns exactly what `solve` returns with the bank's n_samples,
    dt and seed. The bank holds standard normals, 8 d n_samples T / dt bytes of them, so it serves
    any x0, drift, sigma, observable, A and Q of the same dimension, up to the same final time.
    """

    def __init__(
        self,
        sde: SDE,
        n_samples: float = 10_000,
        dt: float | Default = checks.DT,
        seed: int | None = 0,
        workers: int | None = None,
        progress: bool = True,
    ) -> None:
        require_sde(sde)
        self._d, self._grid = sde.d, Grid.of(sde.T, dt)
        self._seed = checks.seed(seed)
        self._blocks = Blocks.of(checks.whole("n_samples", n_samples, 2), sde.d)
        runner = Runner.of(workers, None, progress)
        require_memory(
            self._bytes,
            f"A bank of n_samples={self.n_samples:,} paths at dt={self.dt:g}",
            "Lower n_samples, or give solve the same seed each time: that reuses the same "
            "noise without storing it.",
        )
        with runner.start("noise", self._blocks.count) as run:
            self._normals = list(run.map(self._draw, self._blocks.count))

    def _draw(self, block: int, tick: Tick) -> Array:
        out = np.empty((self._grid.steps, self._d, self._blocks.size(block)))
        draw(generator(self._seed, Stream.PATHS, block), out.reshape(-1))
        tick()
        return out

    @property
    def n_samples(self) -> int:
        return self._blocks.n_samples

    @property
    def dt(self) -> float:
        return self._grid.dt

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def _bytes(self) -> int:
        return 8 * self._grid.steps * self._d * self.n_samples

    def _settings(self, sde: SDE, **given: Any) -> tuple[int, float, int]:
        """The bank's n_samples, dt and seed, provided that the request agrees with them."""
        mismatches = [
            f"{name}={value}, but the bank has {name}={getattr(self, name):.12g}"
            for name, value in given.items()
            if not isinstance(value, Default)
            and not (name == "seed" and value is None)
            and value != getattr(self, name)
            and not (name == "dt" and math.isclose(checks.number(name, value), self.dt))
        ]
        if sde.d != self._d:
            mismatches.append(f"the SDE has dimension d={sde.d}, but the bank has d={self._d}")
        if sde.T > self._grid.T * (1 + 1e-9):
            mismatches.append(f"the SDE has T={sde.T:g}, but the bank ends at T={self._grid.T:g}")
        if not is_whole(sde.T / self.dt):
            mismatches.append(f"the bank's dt={self.dt:g} does not divide T={sde.T:g}")
        if mismatches:
            raise ValueError(
                f"bank does not fit: {'; '.join(mismatches)}. Draw a NoiseBank for this problem; "
                "solve then takes n_samples, dt and seed from it."
            )
        return self.n_samples, self.dt, self.seed

    def __repr__(self) -> str:
        return (
            f"NoiseBank(d={self._d}, T={self._grid.T:g}, n_samples={self.n_samples}, "
            f"dt={self.dt:g}, seed={self.seed}; {self._bytes / 1e6:,.0f} MB)"
        )
