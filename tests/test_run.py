"""./run's setup, with a Python that only notes what pip is asked to install."""

import os
import platform
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FAKE_PYTHON = """#!/bin/sh
case "$*" in
    *supported.py) [ -z "$UNSUPPORTED" ] || { echo "$UNSUPPORTED" >&2; exit 1; } ;;
    *"-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
    *"pip install"*) echo "$*" >>asked; ! echo "$*" | grep -Eq -- "${FAILING:-^$}" ;;
esac
"""


@pytest.fixture
def run(tmp_path):
    for name in ("run", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path)
    programs = {
        "python": FAKE_PYTHON,
        "uname": "#!/bin/sh\necho Linux",
        "nvidia-smi": '#!/bin/sh\n[ -n "$GPU" ]',
    }
    for name, script in programs.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)

    def run(**variables):
        (asked := tmp_path / "asked").write_text("")
        variables |= {"PATH": f"{tmp_path}:{os.defpath}", "PYTHON": str(tmp_path / "python")}
        ended = subprocess.run(
            ["./run"], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        return ended, asked.read_text().splitlines()

    return run


@pytest.mark.parametrize(
    ("variables", "tries"),
    [
        ({}, 1),
        ({"FAILING": "no-deps torch"}, 2),
        ({"FAILING": "cpu$"}, 2),
        ({"GPU": "1"}, 0),
        ({"BPINN_DEVICE": "cuda:0"}, 0),
    ],
)
def test_without_a_gpu_the_cpu_build_is_tried_first(run, variables, tries):
    ended, asked = run(**variables)
    assert ended.returncode == 0, ended.stderr
    assert [line.endswith("+cpu") for line in asked] == [True] * tries + [False] * 2
    assert run(**variables)[1] == []


def test_a_first_setup_that_fails_leaves_nothing_and_a_later_one_keeps_what_works(run, tmp_path):
    assert run(FAILING="requirement")[0].returncode
    assert not (tmp_path / ".venv").exists()
    assert run()[0].returncode == 0
    (tmp_path / "pyproject.toml").write_text("changed")
    assert run(FAILING="requirement")[0].returncode
    assert (tmp_path / ".venv").exists()


def test_an_unsupported_python_is_named_before_anything_is_made(run, tmp_path):
    ended, _ = run(UNSUPPORTED="it is version 3.15.0")
    assert (ended.returncode, (tmp_path / ".venv").exists()) == (1, False)
    assert "python: it is version 3.15.0" in ended.stderr


@pytest.mark.parametrize(
    ("facts", "named"),
    [
        ({}, None),
        ({"system": "Darwin", "machine": "arm64"}, None),
        ({"python_version": "3.15.0"}, "3.15.0"),
        ({"python_version": "3.10.9"}, "3.10.9"),
        ({"python_implementation": "PyPy"}, "CPython"),
        ({"system": "Darwin"}, "Darwin on x86_64"),
        ({"system": "Darwin", "machine": "arm64", "mac_ver": ("13.6",)}, "older than 15"),
        ({"machine": "armv7l"}, "armv7l"),
        ({"libc_ver": ("glibc", "2.17")}, "glibc 2.28"),
        ({"libc_ver": ("", "")}, "glibc 2.28"),
    ],
)
def test_what_the_pins_have_wheels_for(monkeypatch, facts, named):
    usual = {"system": "Linux", "machine": "x86_64", "python_version": "3.14.1"}
    usual |= {"libc_ver": ("glibc", "2.28"), "mac_ver": ("15.0",)}
    for name, fact in (usual | facts).items():
        monkeypatch.setattr(platform, name, lambda fact=fact: fact)
    reason = runpy.run_path(ROOT / ".ci/supported.py")["reason"]()
    assert named in reason if named else reason is None
