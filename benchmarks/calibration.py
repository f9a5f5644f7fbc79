"""How often is an answer called reliable far from the truth? Writes docs/reliability.md's table."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import kolmo_helpers as kh

from .pages import publish, table

SEEDS = 10
SIZES = (1_000, 10_000)
METHODS: dict[str, dict[str, Any]] = {
    '`shift="none"`': {"shift": "none"},
    '`shift="ode"`': {},
    '`shift="fitted"`': {"shift": "fitted"},
    "`restart=0.05`": {"restart": 0.05},
}


def rotation(speed: float, t: float, x: NDArray[np.float64]) -> NDArray[np.float64]:
    return x[:, ::-1] * np.array([speed, -speed])


def equations() -> Iterator[kh.SDE]:
    """Easy ones, hopeless ones, and many on the edge between them."""
    for sigma, b0 in ((1.0, 2.0), (0.5, 2.0), (2.0, 2.0), (1.0, 0.5), (1.0, 8.0)):
        yield kh.models.cubic_bounded(5, sigma=sigma, b0=b0)
    for sigma, b0 in ((1.0, 1.0), (0.5, 1.0), (1.0, 0.3), (1.0, 2.0)):
        yield kh.models.quadratic(5, sigma=sigma, b0=b0)
    for T in (0.1, 0.2, 0.3, 0.5, 1.0):
        yield kh.models.dyadic(6, T=T)
    for T in (0.5, 1.0, 2.0):
        yield kh.SDE([-1], lambda t, x: 2 * x - x * x * x, [0.5], T=T)
    for strength in (0.5, 1.5, 3.0):
        yield kh.SDE([-1, -2], partial(rotation, strength), [1, 0])
    yield kh.SDE([0, -1, -4], lambda t, x: np.sin(2 * x + 6 * t), 0.3)
    yield kh.SDE([-1, -2], lambda t, x: -np.sign(x), 0.5)
    laplacian = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    for viscosity in (1.0, 10.0):
        yield kh.SDE(viscosity * laplacian, lambda t, x: x - x * x * x, 0.5, sigma=0.7)


def observable(sde: kh.SDE) -> Any:
    """The first coordinate, and the event that it ends in its upper tenth."""
    states = kh.simulate(sde, lambda x: x[:, 0], states_at=sde.T, seed=1000).states
    assert states is not None
    level = np.quantile(states[:, 0], 0.9)
    return lambda x: np.stack([x[:, 0], x[:, 0] > level], axis=1)


def row(name: str, runs: list[tuple[bool, NDArray[np.float64]]]) -> list[object]:
    def share(scores: NDArray[np.float64], limit: float) -> str:
        count = np.count_nonzero(~(scores <= limit))
        return f"{count} of {scores.size:,} ({count / max(scores.size, 1):.1%})"

    trusted = np.ravel([z for reliable, z in runs if reliable])
    flagged = np.ravel([z for reliable, z in runs if not reliable])
    return [
        name,
        share(trusted, 1.96),
        share(trusted, 4),
        f"{trusted.max():.1f}",
        share(flagged, 4),
    ]


def main() -> None:
    warnings.simplefilter("ignore", kh.ReliabilityWarning)
    runs: dict[str, list[tuple[bool, NDArray[np.float64]]]] = {name: [] for name in METHODS}
    for index, sde in enumerate(tqdm(list(equations()), desc="equations")):
        phi = observable(sde)
        truth = kh.simulate(sde, phi, n_samples=1e6, substeps=10, seed=index, progress=False)
        for count, (n, _) in enumerate(itertools.product(SIZES, range(SEEDS))):
            for name, options in METHODS.items():
                seed = 100 * index + count
                sol = kh.solve(sde, phi, n_samples=n, seed=seed, progress=False, **options)
                z = np.abs(sol.u[-1] - truth.u[-1]) / np.hypot(sol.stderr[-1], truth.stderr[-1])
                runs[name].append((sol.reliable, z))
    rows = [row(name, results) for name, results in runs.items()]
    rows.append(row("all", sum(runs.values(), [])))
    header = [
        "Method",
        "Reliable, outside the 95 % interval",
        "Reliable, over 4 standard errors off",
    ]
    publish("reliability.md", "calibration", table([*header, "Worst", "Flagged, over 4 off"], rows))


if __name__ == "__main__":
    main()
