"""Two threads beside two separate processes, which share no interpreter lock."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import kolmo_solver as ks

from .cases import cubic
from .pages import table
from .timing import Effort, in_turns, rounded

ROUNDS = 3
SIZES = {3: (0.001, 160_000), 10: (0.002, 60_000), 100: (0.006, 6000)}  # d: atol, paths


def job(verb: str, d: int, effort: Effort, workers: int) -> None:
    case, (atol, paths) = cubic(d), SIZES[d]
    size = {"atol": effort.atol(atol)} if verb == "estimate" else {"n_samples": effort.work(paths)}
    getattr(ks, verb)(case.sde, case.phi, workers=workers, progress=False, **size)


def measure(effort: Effort) -> dict[str, str]:
    rows, pool = [], partial(ProcessPoolExecutor, 1, get_context("spawn"))
    with pool() as first, pool() as second:

        def in_both(verb: str, d: int, effort: Effort) -> None:
            for future in [process.submit(job, verb, d, effort, 1) for process in (first, second)]:
                future.result()

        for verb in "estimate", "simulate":
            warm_up = verb, 10, Effort(True)
            job(*warm_up, 2)
            in_both(*warm_up)
            for d in SIZES:
                runs = {
                    "one": partial(job, verb, d, effort, 1),
                    "two": partial(job, verb, d, effort, 2),
                    "apart": partial(in_both, verb, d, effort),
                }
                one, two, apart = map(np.median, in_turns(runs, effort.repeats(ROUNDS)).values())
                times = map(rounded, (one, two, apart / 2))
                rows.append([f"`{verb}`", d, *times, f"{two / (apart / 2):.2f}"])
    header = ["Call", "d", "One thread, s", "Two threads, s", "Two processes, s a run"]
    return {"threads": table([*header, "Threads over processes"], rows)}
