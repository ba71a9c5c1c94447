"""The commands as processes: on a terminal, under Ctrl-C, and with no service running."""

import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import psutil
import pytest

from bpinn.local import local_url
from tests.launching import BPINN, clean_environment, is_running, wait_for
from tests.service.calls import BLUR, PICTURE, answer, pictures, state

pytestmark = pytest.mark.slow
TRAINING = ("--operator", json.dumps(BLUR), "--noise", "0.05", "--truths", "truths.npy")


@pytest.fixture
def start(folder):
    np.save("truths.npy", pictures(6))
    np.save("cell.npy", PICTURE)
    started = []

    def run(environment, *arguments, stderr=subprocess.PIPE):
        options = {"env": environment, "stdout": subprocess.PIPE, "stderr": stderr, "text": True}
        started.append(subprocess.Popen([*BPINN, *arguments], **options))
        return started[-1]

    yield run
    for process in started:
        process.terminate()
        process.wait(60)


def output(process, code=0):
    printed, remarks = process.communicate(timeout=200)
    assert process.returncode == code, remarks
    return printed


def test_a_terminal_gets_a_bar_and_a_pipe_gets_the_results(start, shell):
    screen, terminal = pty.openpty()
    inversion = ("invert", "cell.npy", "truths.npy", *TRAINING[:4], "--prior", "gaussian")
    process = start(shell | {"TERM": "xterm"}, *inversion, "-o", "out", stderr=terminal)
    os.close(terminal)
    drawn = b""
    with os.fdopen(screen, "rb", buffering=0) as stream, suppress(OSError):
        while chunk := stream.read(4096):
            drawn += chunk
    assert all(text in drawn.decode() for text in ("━", "2 files", "100%"))
    assert [line.split()[2] for line in output(process).splitlines()] == ["out/cell", "out/truths"]


def active(http):
    return [job for job in answer(http.get("/v1/jobs"))["items"] if not job["done"]]


def test_ctrl_c_cancels_a_training(start, shell, http):
    process = start(shell, "train", "interrupted", *TRAINING, "--steps", "10000000")
    (job,) = wait_for(lambda: active(http))
    process.send_signal(signal.SIGINT)
    output(process, 130)
    assert state(http, job)["status"] == "canceled"


def test_an_ended_batch_cancels_all_of_its_jobs(start, shell, http):
    files = [f"{n}.npy" for n in range(6)]
    for file in files:
        np.save(file, pictures(50))
    process = start(shell, "invert", *files, *TRAINING[:2], "-o", "out", "--json")
    jobs = wait_for(lambda: len(now := active(http)) == 4 and now)
    process.terminate()
    assert [outcome["status"] for outcome in json.loads(output(process, 130))] == ["canceled"] * 6
    assert {state(http, job)["status"] for job in jobs} == {"canceled"}


def test_a_temporary_service_is_shared_keeps_its_models_and_leaves_no_process(start, folder):
    alone = clean_environment(BPINN_DATA=str(folder / "data"))
    first = start(alone, "train", "endless", *TRAINING, "--steps", "10000000")
    url = wait_for(lambda: local_url(folder / "data"))
    headers = {"X-API-Key": (folder / "data/api_key").read_text()}
    with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as http:
        (endless,) = wait_for(lambda: active(http))
        second = start(alone, "train", "kept", *TRAINING, "--steps", "2")
        wait_for(lambda: len(active(http)) == 2)
        parts = psutil.Process(first.pid).children(recursive=True)
        assert len(parts) >= 7
        # The first command's work ends, and it must keep its service up for the second one's.
        answer(http.post(f"/v1/jobs/{endless['id']}/cancel"))
    assert output(second).startswith("Trained kept@1")
    output(first, 1)
    wait_for(lambda: not any(map(is_running, parts)), 20)
    assert local_url(folder / "data") is None

    assert "kept@1" in output(start(alone, "models"))
    assert "model kept@1" in output(
        start(alone, "invert", "cell.npy", "--model", "kept", "-o", ".")
    )
    assert (folder / "cell/std.tif").exists()
