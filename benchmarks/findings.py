"""What the benchmark knows beforehand: references, biases by step, and QMCPy's best levels.

`python -m benchmarks.findings [case ...]` finds them again and rewrites findings.json.
"""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

import kolmo_solver as ks

from . import peer_qmcpy, schemes
from .cases import CASES, CUBIC, Case
from .schemes import EULER, SHARK, TRAPEZOID
from .settings import FILE, best
from .timing import Counted

SEED = 1000  # the timed runs use 0, 1, ...
REFERENCE_ATOL = {"cubic100": 6e-4, "dyadic": 5e-5, "lorenz": 8e-3}
# Numbers of steps, each compared with twice as many; and the normals drawn for one comparison.
LADDERS = {
    "cubic100": {EULER: ([40, 80, 160], 1e8), TRAPEZOID: ([10, 20, 40, 80], 1.5e8)},
    "dyadic": {
        EULER: ([160, 320], 3e7),
        TRAPEZOID: ([20, 40, 80, 160], 6e7),
        SHARK: ([40, 80, 160], 6e7),
    },
    "lorenz": {
        EULER: ([1280, 2560], 1e8),
        TRAPEZOID: ([80, 160], 3e8),
        SHARK: ([40, 80, 160], 1e8),
    },
}
STABLE_SHARK = 5100  # steps on the cubic model at d = 100, whose stiffest mode needs over 5,000


def reference(case: Case) -> dict[str, float]:
    """u(T) with its 95 % error, and the standard deviation of phi."""
    atol = REFERENCE_ATOL[case.key]
    value = ks.estimate(case.sde, case.phi, atol=atol, seed=SEED, max_seconds=math.inf)
    if not value.reliable:
        raise RuntimeError(f"No reference for {case.title}: {value}")
    sample = ks.simulate(
        case.sde, case.phi, dt=0.005, method=TRAPEZOID, n_samples=4e5 // case.sde.d
    )
    spread = sample.stderr[-1] * math.sqrt(sample.n_samples)
    return {"u": value.u[-1], "error": value.error[-1], "spread": spread}


def gap(case: Case, method: str, steps: int, normals: float) -> tuple[float, float]:
    """The mean of phi at so many steps less that at twice as many, and its standard error."""
    sde, n, gaps = case.sde, schemes.batch(case.sde.d, 2 * steps), []
    rng = np.random.Generator(np.random.SFC64([SEED, steps]))
    for _ in range(math.ceil(normals / (2 * steps * sde.d * n))):
        noise = schemes.noise(sde, method, 2 * steps, n, rng)
        coarse = schemes.final_states(sde, method, schemes.coarsened(sde, method, noise))
        fine = schemes.final_states(sde, method, noise)
        gaps.append(case.smooth_phi(coarse) - case.smooth_phi(fine))
    return float(np.mean(gaps)), float(np.std(gaps) / math.sqrt(np.size(gaps)))


def biases(case: Case, method: str, steps: list[int], normals: float) -> dict[str, Any]:
    """A bias is the sum of the gaps from its step on. Past the last, they shrink geometrically."""
    gaps, stderr = np.transpose([gap(case, method, count, normals) for count in steps])
    ratio = np.clip(abs(gaps[-2] / gaps[-1]), 2, 2 if method == EULER else 4)
    for terms in gaps, stderr:
        terms[-1] *= ratio / (ratio - 1)
    return {
        "steps": steps,
        "bias": np.cumsum(gaps[::-1])[::-1].tolist(),
        "stderr": np.sqrt(np.cumsum(stderr[::-1] ** 2))[::-1].tolist(),
        "order": math.log2(ratio),
    }


def series(case: Case, shift: str) -> dict[str, Any]:
    """solve measures its own bias, on shared noise."""
    steps = [10, 20, 40]
    runs = [ks.solve(case.sde, case.phi, dt=1 / k, shift=shift, seed=SEED) for k in steps]
    spread = runs[-1].stderr[-1] * math.sqrt(runs[-1].n_samples)
    return {"steps": steps, "bias": [r.step_bias[-1] for r in runs], "order": 1, "spread": spread}


def levels(case: Case) -> list[int]:
    """The steps on QMCPy's levels with which it needs the fewest states."""
    single, least, chosen = best(case, TRAPEZOID, case.atol).steps, math.inf, []
    # A finer last level leaves more of the tolerance to the noise, and may cost little.
    for count in (1, 2, 3, 4, 5):
        for finest in (1.5 * single, single):
            steps = [math.ceil(finest / 2 ** (count - 1)) * 2**level for level in range(count)]
            counted = Counted(case.sde)
            with suppress(peer_qmcpy.OverBudget), np.errstate(all="ignore"):
                u, *_ = peer_qmcpy.integrate(
                    case, counted.sde, steps, case.atol, SEED, min(least, 3e7)
                )
                if math.isfinite(u) and counted.states < least:
                    least, chosen = counted.states, steps
    return chosen


def findings(case: Case) -> Iterator[tuple[str, Any]]:
    yield "reference", (value := reference(case))
    spread = {"spread": value["spread"]}
    for method, ladder in LADDERS[case.key].items():
        yield method, biases(case, method, *ladder) | spread
    if case is CUBIC:
        # ShARK's bias is too dear to measure here, and is taken as none.
        yield SHARK, {"steps": [STABLE_SHARK], "bias": [0], "order": 2} | spread
        yield from ((shift, series(case, shift)) for shift in ("ode", "fitted"))
    yield "qmcpy", levels(case)


def store(case: Case, name: str, value: Any) -> None:
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    short = json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.6g}"))
    known.setdefault(case.key, {})[name] = short
    blocks = (
        f'  "{key}": {{\n' + ",\n".join(f'    "{k}": {json.dumps(v)}' for k, v in found.items())
        for key, found in known.items()
    )
    FILE.write_text("{\n" + "\n  },\n".join(blocks) + "\n  }\n}\n")
    print(case.key, name, short, flush=True)


def main(keys: list[str]) -> None:
    if not set(keys) <= set(CASES):
        sys.exit(f"The cases are {', '.join(CASES)}.")
    warnings.simplefilter("ignore", ks.ReliabilityWarning)  # coarse steps are measured on purpose
    for key in keys or CASES:
        for name, value in findings(CASES[key]):
            store(CASES[key], name, value)


if __name__ == "__main__":
    main(sys.argv[1:])
