"""python -m tools.site FOLDER"""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from .pages import EXTRAS, stage

SOURCE, SITE = Path(sys.argv[1], "site-source"), Path(sys.argv[1], "site")

for folder in SOURCE, SITE:
    shutil.rmtree(folder, ignore_errors=True)
stage(SOURCE)
options = ["-q", "-W", "-c", str(Path(__file__).parent), "-d", str(SOURCE / "doctrees")]
if status := build_main([*options, str(SOURCE), str(SITE)]):
    sys.exit(status)
shutil.copytree(SOURCE / EXTRAS, SITE, dirs_exist_ok=True)
print(f"Open {SITE}/index.html")
