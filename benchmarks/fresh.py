"""One call in a process of its own, for the time to start and the peak memory."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any


def call(verb: str, problem: str | int, options: dict[str, Any], **environment: str) -> Any:
    """`problem` is the key of a case, or the dimension of a cubic model."""
    command = [sys.executable, "-m", "benchmarks.fresh", json.dumps([verb, problem, options])]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would inherit the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _plainly(sde: Any, phi: Any, **options: Any) -> Any:
    from kolmo_helpers import paper

    return paper.solve(paper.cubic_bounded(sde.d), phi, **options)


def _main(verb: str, problem: str | int, options: dict[str, Any]) -> None:
    start = time.perf_counter()
    import kolmo_solver as ks

    from .cases import CASES, cubic

    warnings.simplefilter("ignore", ks.ReliabilityWarning)  # the verdict is in the outcome
    case = CASES[problem] if isinstance(problem, str) else cubic(problem)
    run = _plainly if verb == "paper" else getattr(ks, verb)
    run((small := cubic(10)).sde, small.phi, progress=False)
    first = time.perf_counter()
    result = run(case.sde, case.phi, progress=False, **options)
    times = {"first": first - start, "seconds": time.perf_counter() - first}
    outcome = {"stderr": result.stderr[-1], "reliable": result.reliable}
    print(json.dumps(times | outcome | {"megabytes": round(_peak_bytes() / 1e6)}))


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
