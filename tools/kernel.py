"""The environment of a notebook's kernel, the same under papermill and under nbval."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def isolate(figures: Path, asserts: bool) -> None:
    """Kernels started from now on write to `figures`, and ignore the user's own settings."""
    os.environ.pop("MPLBACKEND", None)  # any other back end removes the inline figures
    os.environ.pop("PYTHONSTARTUP", None)  # IPython runs this file
    own = Path(__file__).parents[1] / "build"  # the home folder may not be writable
    for name in "ipython", "matplotlib":
        (own / name).mkdir(parents=True, exist_ok=True)
    os.environ.update(
        KOLMO_FIGURES=str(figures),
        KOLMO_ASSERT=str(int(asserts)),
        TQDM_DISABLE="1",
        OPENBLAS_NUM_THREADS="1",  # its idle threads spin, on cores that other notebooks need
        IPYTHONDIR=str(own / "ipython"),
        JUPYTER_RUNTIME_DIR=str(own / "ipython"),
        MPLCONFIGDIR=str(own / "matplotlib"),
        MATPLOTLIBRC=os.devnull,
        JUPYTER_PATH=str(Path(sys.prefix, "share", "jupyter")),  # outranks a user's own kernel
    )
    # The first import builds the font cache, whose notice would end up in a notebook.
    subprocess.run([sys.executable, "-c", "import matplotlib.font_manager"], capture_output=True)


def own_sockets() -> dict[str, str]:
    """Options for a KernelManager. Kernels that start together would race for TCP ports."""
    folder = tempfile.mkdtemp(prefix="kolmo-", dir="/tmp")  # a socket's path must be short
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return {"transport": "ipc", "ip": f"{folder}/kernel"}
