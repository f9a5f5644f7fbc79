"""Run the README's examples on the lowest versions that pyproject.toml allows, in build/oldest."""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

FOLDER = Path("build", "oldest")


def main() -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    pins = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    print(f"Installing {', '.join(pins)}", flush=True)
    venv.create(FOLDER, with_pip=True, symlinks=True)
    python = str(FOLDER / "bin" / "python")
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--only-binary", ":all:", *pins]).returncode:
        sys.exit("They could not be installed. Old versions have wheels for Python 3.11 and 3.12.")

    example = "".join(
        re.findall(r"```python\n(.*?)```", Path("README.md").read_text("utf-8"), re.S)
    )
    # numba's caches of two versions do not share a folder well.
    settings = {"MPLBACKEND": "Agg", "TQDM_DISABLE": "1", "NUMBA_CACHE_DIR": str(FOLDER / "numba")}
    printed = subprocess.check_output([python, "-c", example], env=os.environ | settings, text=True)
    print(printed)
    if re.findall(r"(?m)^\S.*", printed) != re.findall(r"print\(.*\)  # (.*)", example):
        sys.exit("That is not what the README says.")


if __name__ == "__main__":
    main()
