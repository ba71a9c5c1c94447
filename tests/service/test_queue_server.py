"""Which program becomes the private broker."""

import subprocess

import pytest

from bpinn.launcher.queue_server import server_program


@pytest.mark.parametrize(
    ("name", "says", "used"),
    [
        ("redis-server", "Redis server v=7.0.15 sha=00000000:0", True),
        ("valkey-server", "Valkey server v=10.0.1 sha=00000000:0", True),
        ("redis-server", "Redis server v=6.0.16 sha=00000000:0", False),
        ("redis-server", "error while loading shared libraries", False),
    ],
)
def test_the_system_server_is_preferred_if_it_is_recent(name, says, used, tmp_path, monkeypatch):
    (program := tmp_path / name).write_text(f"#!/bin/sh\necho '{says}'\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    chosen = server_program()
    assert (chosen == str(program)) == used
    assert b" v=" in subprocess.run([chosen, "--version"], capture_output=True).stdout
