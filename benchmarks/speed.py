"""Speed and memory beside the peers. Writes the tables and the plot of docs/performance.md."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import kolmo_helpers as kh
from kolmo_helpers import _plots as plots
from kolmo_helpers._checks import Array
from kolmo_helpers._machine import cores
from kolmo_helpers._sampling.blocks import Blocks
from kolmo_helpers._sampling.runner import Runner, Tick
from kolmo_helpers._sampling.streams import Stream, generator, normals

from . import peers
from .pages import DOCS, publish, table

N, ROUNDS, SEEDS = 10_000, 15, 40
SDE, PHI = kh.models.cubic_bounded(100), kh.observables.outside_unit_ball
TRUTH = np.array(
    json.loads((DOCS.parent / "tests/data/curves.json").read_text())["cubic_d100"]["u"]
)
solve = partial(kh.solve, phi=PHI, progress=False)
simulate = partial(kh.simulate, phi=PHI, progress=False)

Row = list[object]


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def error(u: Array) -> float:
    return float(np.abs(u - TRUTH).max())


def target(measure: str, value: float, bound: float, at_least: bool, unit: str = "×") -> Row:
    met = value >= bound if at_least else value <= bound
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
    goal = f"{'at least' if at_least else 'at most'} {bound:g}{unit}"
    return [measure, shown + unit, goal, "met" if met else "**missed**"]


def floor(numpy_sampler: bool) -> None:
    """Only what no solver can skip: the normals and the drift, in solve's blocks and threads."""
    blocks = Blocks.of(N, SDE.d)

    def job(block: int, tick: Tick) -> None:
        rng, out = generator(0, Stream.PATHS, block), np.empty((SDE.d, blocks.size(block)))
        plain = (rng.standard_normal(out=out) for _ in range(100))
        for x in plain if numpy_sampler else normals(rng, 100, SDE.d, blocks.size(block)):
            SDE.drift(0.0, x.T)

    with Runner.of(None, None, False).start("", 1) as run:
        list(run.map(job, blocks.count))


def cells() -> None:
    sol = solve(SDE, states_at=1)
    assert sol.states is not None
    np.histogram2d(sol.states[:, 0], sol.states[:, 1], (40, 25), weights=sol.weights)


def side_by_side() -> tuple[list[Row], tuple[float, float]]:
    """The targets at the paper's size, and diffrax's unscaled (time, error)."""
    bank = kh.NoiseBank(SDE, progress=False)
    runs: Mapping[str, Callable[[], Any]] = {
        "`solve`": partial(solve, SDE),
        "`solve` on a bank": partial(solve, SDE, bank=bank),
        "`solve`, then 1,000 cell probabilities": cells,
        "`solve`, `tol=0.01`": partial(solve, SDE, tol=0.01),
        '`solve`, `shift="fitted"`': partial(solve, SDE, shift="fitted"),
        "`solve`, `restart=0.05`": partial(solve, SDE, restart=0.05),
        "`simulate`": partial(simulate, SDE),
        "floor": partial(floor, False),
        "floor with NumPy's sampler": partial(floor, True),
        "NumPy loop (one core)": partial(peers.numpy_loop, SDE, N),
    }
    # Taking turns spreads the machine's moods evenly. The first round compiles, and is dropped.
    rounds = np.array([[timed(run)[0] for run in runs.values()] for _ in range(ROUNDS + 1)])[1:]
    t = dict(zip(runs, np.median(rounds, axis=0), strict=True))
    rows: list[Row] = [
        [name, f"{t[name]:.2f}", f"{column.min():.2f} to {column.max():.2f}"]
        for name, column in zip(runs, rounds.T, strict=True)
    ]
    trials = []
    for batch in (50, 250):
        run, compiling = peers.diffrax_euler(SDE, batch)
        seconds, u = timed(partial(run, 1000))
        trials.append((seconds, error(u), compiling))
    seconds, miss, compiling = min(trials)
    if miss > 4.5 * 0.5 / 1000**0.5:
        raise RuntimeError(f"diffrax is off by {miss:.3f}, so it is not solving the same problem.")
    remark = f"**scaled** from 1,000 paths; {compiling:.1f} s of compilation left out"
    rows.append(["diffrax, Euler-Maruyama at step 1e-4", f"{seconds * N / 1000:.0f}", remark])
    sdeint = timed(partial(peers.sdeint_euler, SDE, 20))[0] * N / 20 / cores()
    remark = "**scaled** from 20 paths on one core, as if all cores shared the work perfectly"
    rows.append(["sdeint, Euler-Maruyama at step 1e-4", f"{sdeint:.0f}", remark])
    publish("performance.md", "times", table(["Run", "Seconds", "Range, or remark"], rows))
    ours, loop = t["`solve`"], t["NumPy loop (one core)"]
    return [
        target("`solve` faster than diffrax (scaled)", seconds * N / 1000 / ours, 100, True),
        target("`solve` faster than the NumPy loop", loop / ours, 1.5, True),
        target("`simulate` faster than the NumPy loop", loop / t["`simulate`"], 2, True),
        target("`solve` slower than its floor", ours / t["floor"], 1.5, False),
        target("`solve` faster with a bank", ours / t["`solve` on a bank"], 2, True),
    ], (seconds, miss)


def efficiency() -> list[Row]:
    rows, targets = [], []
    for name, model, goal in (
        ("cubic", kh.models.cubic_bounded, 1),
        ("quadratic", kh.models.quadratic, 3),
    ):
        for d in (10, 100):
            samples = []
            for seed in range(SEEDS):
                slow, sol = timed(partial(solve, model(d), shift="fitted", seed=seed))
                fast, direct = timed(partial(simulate, model(d), seed=seed))
                samples.append((slow, fast, sol.u[-1], direct.stderr[-1] ** 2, sol.step_bias[-1]))
            slow_times, fast_times, u, variance, bias = np.array(samples).T
            cost = np.median(slow_times) / np.median(fast_times)
            gain, case = variance.mean() / u.var(ddof=1), f"{name}, d = {d}"
            rows.append(
                [case, f"{gain:.1f}×", f"{cost:.1f}×", f"{u.std(ddof=1):.4f}", f"{bias.mean():.4f}"]
            )
            measure = f"variance × time, fitted below `simulate`: {case}"
            targets.append(target(measure, gain / cost, goal, True))
    header = ["Model", "Less variance", "More time", "Spread of u(1)", "`step_bias`"]
    publish("performance.md", "fitted", table(header, rows))
    return targets


def fresh(d: int, n: int, **environment: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.fresh", str(d), str(n)]
    return dict(json.loads(subprocess.check_output(command, env=os.environ | environment)))


def scale() -> list[Row]:
    with tempfile.TemporaryDirectory() as empty:
        first = fresh(100, N, NUMBA_CACHE_DIR=empty)["first"]
    sizes = [(100, N), (100, 10 * N), (1000, N)]
    rounds = [[fresh(*size) for size in sizes] for _ in range(5)]
    runs = [
        sorted(column, key=lambda run: run["seconds"])[2] for column in zip(*rounds, strict=True)
    ]
    base, paths, modes = runs
    for size in (10_000, N), (100, 100 * N):
        sizes.append(size)
        runs.append(fresh(*size))
    rows = [
        [f"{d:,}", f"{n:,}", f"{run['seconds']:.2f}", f"{run['bytes'] / 1e6:.0f}"]
        + [f"{error(run['u']):.4f}", f"{run['stderr']:.4f}"]
        for (d, n), run in zip(sizes, runs, strict=True)
    ]
    header = ["d", "Paths", "Seconds", "Peak MB", "Largest error", "Standard error at t = 1"]
    publish("performance.md", "scale", table(header, rows))
    return [
        target("time for ten times the paths", paths["seconds"] / base["seconds"], 12, False),
        target("time for ten times the modes", modes["seconds"] / base["seconds"], 12, False),
        target(
            "peak memory of those two", max(paths["bytes"], modes["bytes"]) / 1e9, 1, False, " GB"
        ),
        target("first call, with import and compilation", first, 10, False, " s"),
    ]


def error_against_time(diffrax: tuple[float, float]) -> None:
    methods: Mapping[str, tuple[Callable[[int, int], Array], str, str]] = {
        "solve": (lambda n, s: solve(SDE, n_samples=n, seed=s).u, plots.YELLOW, "s"),
        'solve, shift="fitted"': (
            lambda n, s: solve(SDE, n_samples=n, seed=s, shift="fitted").u,
            plots.GREEN,
            "D",
        ),
        "simulate": (lambda n, s: simulate(SDE, n_samples=n, seed=s).u, plots.BLUE, "o"),
        "simulate, substeps=4": (
            lambda n, s: simulate(SDE, n_samples=n, seed=s, substeps=4).u,
            plots.BLUE,
            "^",
        ),
        "NumPy loop": (partial(peers.numpy_loop, SDE), plots.PURPLE, "v"),
    }
    figure = plots.Figure(1, 1)
    (panel,) = figure
    for name, (run, colour, marker) in methods.items():
        medians = []
        for n in (1000, 3000, 10_000, 30_000):
            runs = [timed(partial(run, n, seed)) for seed in range(5)]
            medians.append(np.median([(seconds, error(u)) for seconds, u in runs], axis=0))
        x, y = np.transpose(medians)
        plots.band(panel, name, x, y, None, color=colour, marker=marker, ms=5)
    style = {"color": plots.BLACK, "marker": "*", "ms": 10, "linestyle": "none"}
    plots.band(panel, "diffrax, 1,000 paths, one run", [diffrax[0]], [diffrax[1]], None, **style)
    panel.label(
        "Cubic model, d = 100, 1,000 to 30,000 paths", "seconds", "largest error over time", "xy"
    )
    figure.save(DOCS, "error_against_time")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("numpy", "numba", "diffrax", "jax", "sdeint")
    )
    return (
        f"Measured on {cores()} cores of {names[0] if names else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def main() -> None:
    publish("performance.md", "hardware", hardware())
    targets, diffrax = side_by_side()
    targets += efficiency() + scale()
    publish("performance.md", "targets", table(["Measure", "Result", "Target", ""], targets))
    error_against_time(diffrax)


if __name__ == "__main__":
    main()
