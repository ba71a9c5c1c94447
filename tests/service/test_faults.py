"""`bpinn serve` when its processes are killed, and when memory or the disk runs out."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest

from tests.launching import Served, pool_process, wait_for
from tests.service.calls import (
    BLUR,
    ENDLESS_TRAINING,
    QUICK_INVERSION,
    answer,
    deleted,
    interrupted_training,
    refusal,
    result,
    run,
    state,
    submit,
    succeeded,
    upload,
)

pytestmark = [pytest.mark.slow, pytest.mark.embedded]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=lambda how: how.name)
def test_a_training_resumes_after_the_whole_service_is_stopped(tmp_path, how):
    data = tmp_path / "data"

    def is_stored(key):
        return any((data / "blobs" / key).glob("*"))

    # With so long a lease, only a start that knows the old worker to be dead gets the job back.
    with Served(data, BPINN_LEASE_SECONDS="3600") as first, first.http() as http:
        job = interrupted_training(http, "resumed", is_stored, lambda: first.stop_all(how))
    with Served(data) as second, second.http() as http:
        job = succeeded(http, job)
        assert (job["attempt"], job["summary"]["steps"]) == (2, 60)
        assert job["summary"]["resumed_from_step"] > 0
        assert len(answer(http.get("/v1/models/resumed"))["versions"]) == 1
        assert ("lost its worker" in second.log.read_text()) == (how == signal.SIGKILL)


def test_a_job_that_keeps_getting_its_process_killed_fails_clearly(service, http):
    job = submit(http, "trainings", ENDLESS_TRAINING)
    for attempt in (1, 2, 3):
        wait_for(lambda attempt=attempt: state(http, job)["attempt"] == attempt)
        pool_process(service.child("train")).kill()
    job = state(http, job, wait=100)
    assert job["status"] == "failed"
    assert "memory" in job["error"]


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs Linux")
def test_a_job_that_cannot_get_its_memory_fails_clearly(service, http):
    expected = result(http, run(http, "inversions", QUICK_INVERSION))
    large = upload(http, np.random.default_rng(0).integers(0, 255, (6000, 6000), np.uint8))
    worker = pool_process(service.child("infer"))
    limits = worker.rlimit(psutil.RLIMIT_AS)
    worker.rlimit(psutil.RLIMIT_AS, (worker.memory_info().vms + (200 << 20), limits[1]))
    try:
        job = state(http, submit(http, "inversions", QUICK_INVERSION | {"measurement": large}), 100)
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.rlimit(psutil.RLIMIT_AS, limits)
    assert job["status"] == "failed"
    assert "ran out of memory" in job["error"]
    np.testing.assert_array_equal(result(http, run(http, "inversions", QUICK_INVERSION)), expected)


def test_the_launcher_replaces_a_dead_broker(service, http):
    broker = next(p for p in service.descendants() if p.name() in ("valkey-server", "redis-server"))
    broker.kill()
    job = submit(http, "inversions", QUICK_INVERSION)
    assert state(http, job, wait=100)["status"] == "succeeded"


@contextmanager
def small_disk(folder):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder]
    if os.geteuid() != 0 or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_fails_clearly_and_damages_nothing(tmp_path):
    with (
        small_disk(tmp_path / "disk") as disk,
        Served(disk / "data", log=tmp_path / "log", BPINN_MIN_FREE_BYTES="0") as service,
        service.http() as http,
    ):
        earlier = run(http, "inversions", QUICK_INVERSION)
        expected = result(http, earlier)
        refusal(http.post("/v1/files", content=bytes(30 << 20)), 507, "storage_full")
        truth = upload(http, np.ones((7, 1024, 1024), np.uint8))
        job = state(http, submit(http, "simulations", {"truth": truth, "operator": BLUR}), 100)
        assert job["status"] == "failed"
        assert "storage is full" in job["error"]

        # Another program takes the very last byte, so that the database cannot grow either.
        with suppress(OSError), (disk / "other").open("wb", buffering=0) as other:
            while True:
                other.write(bytes(4096))
        refusal(http.post("/v1/files", content=b"1 2 3"), 507, "storage_full")
        wordy = QUICK_INVERSION | {
            "measurement": np.random.default_rng(0).random((600, 600)).tolist()
        }
        refusal(http.post("/v1/inversions", json=wordy), 507, "storage_full")
        assert state(http, earlier) == earlier

        (disk / "other").unlink()
        deleted(http, f"/v1/files/{truth}")
        np.testing.assert_array_equal(result(http, earlier), expected)
        np.testing.assert_array_equal(
            result(http, run(http, "inversions", QUICK_INVERSION)), expected
        )
        wait_for(lambda: not any((disk / "data/blobs/scratch").iterdir()), 20)
