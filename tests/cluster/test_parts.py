"""What holds only when the parts are separate processes, on S3."""

import os
import signal
import subprocess
import time
from datetime import timedelta

import numpy as np
import pytest

from store.bucket import Bucket
from tests.cluster.slow_link import slow_link
from tests.launching import BPINN, clean_environment, wait_for
from tests.service.calls import (
    PICTURE,
    QUICK_INVERSION,
    answer,
    deleted,
    flip_a_byte,
    interrupted_training,
    pictures,
    refusal,
    result,
    run,
    submit,
    succeeded,
    upload,
)

pytestmark = pytest.mark.cluster


def in_bucket(service, prefix):
    return bool(service.bucket().list(f"bpinn/{prefix}").collect())


@pytest.fixture
def credentials(service, monkeypatch):
    for name, value in service.variables().items():
        if name.startswith("AWS_"):
            monkeypatch.setenv(name, value)


def test_every_health_check_passes(service):
    assert [n for n in ("postgres", "redis", *service.parts) if not service.is_healthy(n)] == []


def test_blobs_are_in_the_bucket_until_they_are_deleted(service, http):
    # Large enough to go up in parts.
    values = np.random.default_rng(0).random((1500, 1500))
    file = upload(http, values)
    assert in_bucket(service, f"files/{file}")
    first, second = (http.get(f"/v1/files/{file}/array.npy").content for _ in service.urls)
    assert first == second
    assert first.endswith(values.tobytes())
    deleted(http, f"/v1/files/{file}")
    assert not in_bucket(service, f"files/{file}")


def test_the_cache_drops_what_was_used_longest_ago(credentials, tmp_path):
    bucket = Bucket("s3://lab/other", tmp_path, min_free_bytes=0, cache_bytes=2500)
    for name, hours in (("a", 2), ("b", 3), ("c", 1)):
        with bucket.scratch() as folder:
            (folder / "data").write_text(name * 1000)
            bucket.keep(folder, f"files/{name}")
        os.utime(tmp_path / "files" / name, (time.time() - hours * 3600,) * 2)
    bucket.trim()
    assert sorted(path.name for path in (tmp_path / "files").iterdir()) == ["a", "c"]
    assert (bucket.folder("files/b") / "data").read_text() == "b" * 1000


def test_an_upload_outlasts_the_read_timeout_and_a_link_that_drops(
    service, credentials, tmp_path, monkeypatch
):
    monkeypatch.setattr("store.bucket._SILENCE", timedelta(seconds=0.5))
    (path := tmp_path / "data").write_bytes(content := os.urandom(4 << 20))
    with slow_link(service.s3_url, 4e6) as (link, url):
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        # One more than the S3 client's own retries.
        link.cuts = 4
        Bucket("s3://lab/slow", tmp_path, 0, 0).replace_file("files/slow", path)
    assert (link.cuts, service.bucket().get("slow/files/slow/data").bytes()) == (0, content)


def test_a_damaged_cache_heals_and_a_damaged_bucket_is_named(service, http):
    def downloads():
        return [http.get(f"/v1/files/{file}/array.npy") for _ in service.urls]

    def damage_caches():
        for path in service.root.glob(f"gateway-*/cache/files/{file}/arrays"):
            flip_a_byte(path)

    file = upload(http, PICTURE)
    expected = [reply.content for reply in downloads()]
    damage_caches()
    assert [reply.content for reply in downloads()] == expected
    service.bucket().put(f"bpinn/files/{file}/arrays", bytes(np.array(PICTURE).nbytes))
    damage_caches()
    for reply in downloads():
        assert f"{file}/arrays does not match" in refusal(reply, 500, "damaged_blob")
    deleted(http, f"/v1/files/{file}")


def test_a_backup_restores_into_postgresql_and_s3_but_not_under_a_running_cluster(
    service, http, tmp_path
):
    def bpinn(*words, **changes):
        variables = service.variables() | {"BPINN_DATA": str(tmp_path / "data")} | changes
        ended = subprocess.run(
            [*BPINN, *words], env=clean_environment(**variables), capture_output=True, text=True
        )
        return ended.stdout + ended.stderr

    file = upload(http, PICTURE)
    assert "No faults" in bpinn("backup", backup := tmp_path / "backup")
    assert "Stop every gateway" in bpinn("restore", backup, "--force")
    other = {"BPINN_DATABASE_URL": service.new_database("restored")}
    other["BPINN_STORAGE_URL"] = "s3://lab/restored"
    service.bucket().put("restored/results/stale/mean.npy", b"from another history")
    assert "No faults" in bpinn("restore", backup, "--force", **other)
    assert not service.bucket().list("restored/results/stale").collect()
    service.bucket().delete(f"restored/files/{file}/arrays")
    said = bpinn("check", **other)
    assert (f"files/{file}/arrays is missing" in said, "Faults: 1." in said) == (True, True)


def test_a_killed_training_resumes_from_the_bucket(service, http):
    def kill_worker():
        service.kill("train-0")
        service.start("train-0")

    job = interrupted_training(http, "on-s3", lambda key: in_bucket(service, key), kill_worker)
    job = succeeded(http, job)
    assert job["attempt"] == 2
    assert job["summary"]["resumed_from_step"] > 0


def test_the_service_outlasts_its_database_and_its_broker(service, http):
    expected = result(http, run(http, "inversions", QUICK_INVERSION))
    request = QUICK_INVERSION | {"measurement": upload(http, PICTURE)}

    service.kill("postgres")
    refused = http.post("/v1/inversions", json=request)
    refusal(refused, 503, "database_unavailable")
    assert "retry-after" in refused.headers
    assert "database" in refusal(http.get("/readyz"), 503, "not_ready")
    answer(http.get("/healthz"))
    service.start("postgres")

    service.kill("redis")
    job = submit(http, "inversions", request)
    service.start("redis")
    np.testing.assert_array_equal(result(http, succeeded(http, job)), expected)


def test_readiness_follows_the_workers(service, http):
    names = service.named("infer")
    service.wait_until_ready()
    service.processes[names[0]].send_signal(signal.SIGTERM)
    assert service.processes.pop(names[0]).wait(60) == 0
    # Only the parent: its pool process must not go on vouching for it.
    (parent := service.processes.pop(names[1])).kill()
    parent.wait()
    wait_for(lambda: "infer" in http.get("/readyz").json().get("detail", ""))
    job = submit(http, "inversions", QUICK_INVERSION)
    service.start(*names)
    succeeded(http, job)
    service.wait_until_ready()


def test_a_stack_spreads_over_the_workers(service, http):
    service.wait_until_ready()
    stack = np.array(pictures(24, size=64))
    stack += np.random.default_rng(0).normal(0, 0.05, stack.shape)
    request = QUICK_INVERSION | {"prior": {"kind": "tv"}}
    job = run(http, "inversions", request | {"measurement": upload(http, stack)})
    assert 0 < job["summary"]["slices_by_helpers"] < 24
    exact = request | {"prior": {"kind": "tv", "gamma": job["summary"]["gamma"]}}
    last = run(http, "inversions", exact | {"measurement": upload(http, stack[-1])})
    np.testing.assert_allclose(result(http, job)[-1], result(http, last), atol=0.05)
    assert not in_bucket(service, "parts")
