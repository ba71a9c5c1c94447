"""Starting and stopping `bpinn serve`, from an installed wheel too."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.launching import BPINN, Served, clean_environment
from tests.service.calls import PICTURE, QUICK_INVERSION, TINY_TRAINING, answer, result, run

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.embedded
NAMES = ("app", "models", "store", "workers")
USERS_PROGRAM = """
import sys
import bpinn
import app.mine, models.mine

with bpinn.Client(*sys.argv[1:]) as client:
    job = client.simulate([[1, 2], [3, 4]], operator={"kind": "identity"})
    import store.mine, workers.mine
    print(client.result(job, "measurement").sum())
"""


def run_users_program(python, folder, service):
    """Its folders have no __init__.py, so any installed package of their name would win."""
    for name in NAMES:
        (folder / name).mkdir(parents=True)
        (folder / name / "mine.py").touch()
    command = [python, "-c", USERS_PROGRAM, service.url, service.key]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert ended.stdout == "10.0\n", ended.stderr


@pytest.mark.slow
def test_an_installed_wheel_keeps_everything_however_it_is_stopped(installed, tmp_path):
    (folder := tmp_path / "my project").mkdir()
    for name in NAMES:
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    place = {"data": folder / "my data", "command": installed, "cwd": folder}
    by_model = {"measurement": PICTURE, "model": "kept"}

    with Served(**place) as first, first.http() as http:
        run(http, "trainings", TINY_TRAINING | {"model": "kept"})
        job = run(http, "inversions", by_model)
        mean = result(http, job)
        run_users_program(Path(installed[0]).with_name("python"), tmp_path / "other", first)
        assert http.get("/static/js/main.js").status_code == 200
        jobs = answer(http.get("/v1/jobs"))
        assert first.stop_all(signal.SIGKILL) == -signal.SIGKILL

    with Served(**place) as second, second.http() as http:
        assert second.key == first.key
        assert answer(http.get("/v1/jobs")) == jobs
        np.testing.assert_array_equal(result(http, job), mean)
        np.testing.assert_array_equal(result(http, run(http, "inversions", by_model)), mean)
        assert second.stop_all(signal.SIGINT) == 0
        assert "Warning" not in second.log.read_text()


def complaint(*arguments, **variables):
    ended = subprocess.run(
        [*BPINN, *map(str, arguments)],
        env=clean_environment(**variables),
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert ended.returncode == 1
    assert "Traceback" not in ended.stderr
    return ended.stderr


def test_a_taken_port(service, tmp_path):
    port = service.url.rpartition(":")[2]
    message = complaint("serve", "--port", port, "--data", tmp_path)
    assert f"Port {port} on 127.0.0.1 is already in use" in message


def test_a_second_start_on_one_data_folder(service, http):
    message = complaint("serve", "--port", 0, "--data", service.data)
    assert f"already running on the data folder {service.data} at {service.url}" in message
    run(http, "inversions", QUICK_INVERSION)


def test_a_bad_setting(tmp_path):
    assert "BPINN_LEASE_SECONDS" in complaint("serve", "--data", tmp_path, BPINN_LEASE_SECONDS="x")


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({}, "BPINN_API_KEY is not set"),
        ({"BPINN_API_KEY": "key", "BPINN_DATABASE_URL": "pg:hunter2"}, "BPINN_DATABASE_URL"),
    ],
)
def test_a_gateway_that_is_set_up_wrongly(tmp_path, variables, named):
    message = complaint("gateway", "--data", tmp_path, **variables)
    assert named in message
    assert "hunter2" not in message
