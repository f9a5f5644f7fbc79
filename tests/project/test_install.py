"""Which interpreter and versions make chooses. The interpreters are mocks that install nothing."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tools import jobs

ROOT = Path(__file__).parents[2]
MOCK = """\
#!/bin/sh
case "$*" in
*"sys.exit"*) exec "{python}" -Sc "import platform, sys
sys.version_info, sys.platform, platform.machine = {version}, 'darwin', lambda: '{machine}'
$2";;
"-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python;;
"-m pip"*constraints.txt*) {has_wheels} && echo "installed pinned";;
"-m pip"*) echo "installed unpinned";;
esac
"""
OLD, PINNED, NEW = ((3, 10, 9), "arm64"), ((3, 12, 1), "arm64"), ((3, 15, 0), "arm64")
INTEL = (3, 12, 1), "x86_64"


def install(folder, interpreters, *arguments):
    shutil.copytree(ROOT / "tools", folder / "tools")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    for name in ("make", "mkdir", "cp", "touch", "echo"):
        (folder / name).symlink_to(shutil.which(name))
    for name, (version, machine) in interpreters.items():
        wheels = "true" if (version, machine) == PINNED else "false"
        mock = MOCK.format(
            python=sys.executable, version=version, machine=machine, has_wheels=wheels
        )
        (folder / name).write_text(mock)
        (folder / name).chmod(0o755)
    command, env = ["make", ".venv/ready-notebooks", *arguments], {"PATH": str(folder)}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("default", [OLD, NEW, INTEL])
def test_an_interpreter_that_the_pins_support_is_preferred(tmp_path, default):
    run = install(tmp_path, {"python3": default, "python3.12": PINNED})
    assert run.returncode == 0 and "with python3.12" in run.stdout and not run.stderr
    assert "installed pinned" in run.stdout and "unpinned" not in run.stdout


@pytest.mark.parametrize("only", [NEW, INTEL])
def test_any_other_gets_unpinned_versions_and_a_notice(tmp_path, only):
    run = install(tmp_path, {"python3": only})
    assert run.returncode == 0 and "installed unpinned" in run.stdout and "Notice" in run.stderr


def test_without_a_suitable_python(tmp_path):
    run = install(tmp_path, {"python3": PINNED, "python": OLD}, "PYTHON=python")
    assert run.returncode != 0 and "Python 3.11 or later is needed" in run.stderr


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
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setitem(jobs.MACHINE["cores"].__globals__, "_limits", lambda *_: [])
    monkeypatch.setitem(jobs.MACHINE, "memory_limit", lambda: memory)
    assert jobs.count() == expected
