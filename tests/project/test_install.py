"""How make installs, and how many jobs it runs. The interpreter is a mock that installs nothing."""

import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tools import jobs

ROOT = Path(__file__).parents[2]
MOCK = """\
#!/bin/sh
case "$*" in
-c*) exec "{python}" -Sc "import sys; sys.version_info = {version}
$2";;
"-m venv"*) mkdir -p .venv/bin; cp "$0" .venv/bin/python; echo "#!$(pwd -P)/.venv/" >.venv/bin/pip;;
"-m pip"*constraints.txt*) echo "pinned, user=$PIP_USER"; {pip};;
esac
"""


def project(folder, version=(3, 12), pip="true"):
    shutil.copytree(ROOT / "tools", folder / "tools")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    (folder / "python3").write_text(MOCK.format(python=sys.executable, version=version, pip=pip))
    (folder / "python3").chmod(0o755)
    return folder


def install(folder):
    command = [shutil.which("make"), ".venv/ready-notebooks"]
    env = {"PATH": f"{folder}:/usr/bin:/bin", "PIP_USER": "true"}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=60)


def test_it_installs_once_and_again_in_a_copy(tmp_path):
    original = project(tmp_path / "the project")
    assert "pinned, user=0" in install(original).stdout
    assert "pinned" not in install(original).stdout
    copy = shutil.copytree(original, tmp_path / "a copy")
    assert "pinned" in install(copy).stdout and "a copy" in (copy / ".venv/bin/pip").read_text()
    assert "pinned" not in install(copy).stdout


def test_a_failure_is_pips_own(tmp_path):
    run = install(project(tmp_path, pip="echo No matching distribution >&2; false"))
    assert run.returncode != 0 and run.stderr.startswith("No matching distribution")
    assert not (tmp_path / ".venv/ready-notebooks").exists()


def test_a_python_that_is_too_old_gets_one_line(tmp_path):
    run = install(project(tmp_path, version=(3, 10)))
    assert run.returncode != 0 and run.stderr.startswith("Python 3.11 or later is needed")


@pytest.mark.parametrize(
    "settings, memory, expected",
    [
        ({"OMP_NUM_THREADS": "32"}, 1e11, 4),
        ({"PYTHON_CPU_COUNT": "1"}, 1e11, 1),
        ({"MAKEFLAGS": "s -j3 --jobserver-auth=3,4"}, 1e11, 3),
        ({"MAKEFLAGS": " -- name=a\\ -j9"}, 1e11, 4),
        ({}, 2.5e9, 2),
        ({}, 1e8, 1),
    ],
)
def test_the_number_of_jobs(settings, memory, expected, monkeypatch):
    for name in "PYTHON_CPU_COUNT", "MAKEFLAGS":
        monkeypatch.delenv(name, raising=False)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2 * memory))
    assert jobs.count() == expected
