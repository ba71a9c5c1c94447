import json
import os
import signal
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bpinn.cli import cli
from tests.launching import clean_environment

ROOT = Path(__file__).parents[2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty current folder, and no way to the data folder of whoever runs the tests."""
    monkeypatch.chdir(tmp_path)
    for name in ("BPINN_URL", "BPINN_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("BPINN_DATA", str(tmp_path / "data"))
    return tmp_path


@pytest.fixture
def bpinn(folder, service):
    """Runs a command in this process, which saves its start, and checks the exit code."""

    def run(*arguments, code=0, **variables):
        variables = {"BPINN_URL": service.url, "BPINN_API_KEY": service.key} | variables
        words = [json.dumps(word) if isinstance(word, dict) else str(word) for word in arguments]
        ended = CliRunner().invoke(
            cli, words, env=variables | {"COLUMNS": "500"}, catch_exceptions=False
        )
        assert ended.exit_code == code, ended.output
        return ended

    handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield run
    for name, handler in handlers.items():
        signal.signal(name, handler)


@pytest.fixture
def shell(folder, service):
    """The environment of a user in a clone, with the service's address and key."""
    (folder / "examples").symlink_to(ROOT / "examples")
    # The real ./run would install into the environment that the tests are running in.
    (folder / "run").symlink_to(Path(sys.executable).with_name("bpinn"))
    return clean_environment(
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        BPINN_URL=service.url,
        BPINN_API_KEY=service.key,
        no_proxy="127.0.0.1",
    )
