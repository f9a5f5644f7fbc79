"""One solve in a process of its own, for start-up time and peak memory: fresh.py d n_samples."""

import json
import resource
import sys
import time
from pathlib import Path


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would inherit the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(d: int, n: int) -> None:
    start = time.perf_counter()
    import kolmo_helpers as kh

    phi = kh.observables.outside_unit_ball
    kh.solve(kh.models.cubic_bounded(100), phi, progress=False)
    first = time.perf_counter()
    sol = kh.solve(kh.models.cubic_bounded(d), phi, n_samples=n, progress=False)
    times = {"first": first - start, "seconds": time.perf_counter() - first}
    print(
        json.dumps(times | {"bytes": peak_bytes(), "u": sol.u.tolist(), "stderr": sol.stderr[-1]})
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
