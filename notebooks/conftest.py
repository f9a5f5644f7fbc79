"""Under nbval, the notebooks show no progress bars and leave figures/ alone."""

import os
from pathlib import Path

os.environ["TQDM_DISABLE"] = "1"
os.environ["KOLMO_FIGURES"] = str(Path(__file__).parents[1] / "build" / "nbval")
os.environ.pop("MPLBACKEND", None)  # any other back end removes the inline figures
