"""Speed and memory beside the peers. Writes docs/performance.md, and the README beside this."""

import argparse
import platform
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name

import kolmo_solver as ks
from kolmo_solver._machine import cores

from .pages import publish
from .timing import Effort, timed

# Each returns text for the page's markers. They are imported late, since only some need the peers.
SECTIONS = {
    "variants": "variants:measure",
    "plain": "plain:measure",
    "accuracy": "accuracy:measure",
    "tolerance": "growth:tolerance",
    "passages": "passages:measure",
    "rare": "peer_openturns:measure",
    "threads": "threads:measure",
    "fluids": "fluids:measure",
    "scale": "growth:scale",
}
HEADLINES = ("hardware", "claim", "accuracy", "rare")  # the other markers are in that README
PACKAGES = ("numpy", "numba", "diffrax", "jax", "qmcpy", "exponax", "openturns")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"Measured on {cores()} cores of {names[0] if names else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, "
        f"{', '.join(f'{package} {version(package)}' for package in PACKAGES)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--small", action="store_true", help="a trial, which leaves docs/ alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    effort = Effort(arguments.small)
    # The best step for a given time leaves a bias near the noise, which solve and simulate flag.
    warnings.simplefilter("ignore", ks.ReliabilityWarning)

    def show(texts: dict[str, str]) -> None:
        for marker, text in texts.items():
            if effort.small:
                print(f"\n{text}\n", flush=True)
            else:
                publish(
                    "performance.md" if marker in HEADLINES else "../benchmarks/README.md",
                    marker,
                    text,
                )

    show({"hardware": hardware()})
    for name in arguments.sections or SECTIONS:
        measure: Callable[[Effort], dict[str, str]] = resolve_name(f"benchmarks.{SECTIONS[name]}")
        seconds, texts = timed(measure, effort)
        show(texts)
        print(f"[{name}: {seconds:.0f} s]", flush=True)


if __name__ == "__main__":
    main()
