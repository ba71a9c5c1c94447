"""Deleting, refusing to delete what is in use, and retention."""

import time

import pytest

from tests.service.calls import (
    BLUR,
    PICTURE,
    PSF,
    QUICK_INVERSION,
    answer,
    deleted,
    new_dataset,
    new_schedule,
    pictures,
    refusal,
    submit,
    upload,
)
from workers.scheduler import clean_up

DAY = 24 * 3600


def stored(backend, kind):
    return {path.name for path in backend.blobs.folder(kind).glob("*")}


def test_nothing_in_use_can_be_deleted(idle):
    http, backend = idle()
    psf, truths, measurement = (upload(http, a) for a in (PSF, pictures(6), PICTURE))
    answer(http.post("/v1/operators", json={"name": "lens", "operator": BLUR | {"psf": psf}}), 201)
    new_dataset(http, "cells", truths=[truths])
    answer(new_schedule(http, "cells", "0 0 * * *", training={"operator": "lens"}), 201)
    job = submit(http, "inversions", QUICK_INVERSION | {"measurement": measurement})["id"]

    for path, user in {
        f"files/{psf}": "the operator 'lens'",
        f"files/{truths}": "the dataset 'cells'",
        f"files/{measurement}": f"the job '{job}'",
        "operators/lens": "the schedule 'cells'",
        "datasets/cells": "the schedule 'cells'",
        f"jobs/{job}": "Cancel it first",
    }.items():
        assert user in refusal(http.post(f"/v1/{path}/delete"), 409, "in_use")
        answer(http.get(f"/v1/{path}"))

    http.post(f"/v1/jobs/{job}/cancel")
    for path in (f"files/{measurement}", f"jobs/{job}", "schedules/cells", "datasets/cells"):
        deleted(http, f"/v1/{path}")
    for path in ("operators/lens", f"files/{psf}", f"files/{truths}"):
        deleted(http, f"/v1/{path}")
    assert not stored(backend, "files")


def test_a_version_that_a_waiting_job_needs_stays(idle, exported):
    gateway, backend = idle()
    gateway.post("/v1/models/m/import", content=exported)
    job = submit(gateway, "inversions", {"measurement": PICTURE, "model": "m"})
    gateway.post("/v1/models/m/import", content=exported)
    for path in ("/v1/models/m/versions/1", "/v1/models/m"):
        assert job["id"] in refusal(gateway.delete(path), 409, "in_use")
    gateway.post(f"/v1/jobs/{job['id']}/cancel")
    deleted(gateway, "/v1/models/m")
    assert not stored(backend, "models")


def test_retention_takes_old_results_then_the_uploads_that_nothing_names(idle):
    http, backend = idle(keep_results_days=7, keep_uploads_days=1)
    used, _, kept = upload(http, PICTURE), upload(http, PICTURE), upload(http, pictures(6))
    new_dataset(http, "cells", truths=[kept])
    done = submit(http, "inversions", QUICK_INVERSION | {"measurement": used})["id"]
    waiting = submit(http, "inversions", QUICK_INVERSION)["id"]
    claimed = backend.attempts.claim(done, "worker")
    with (
        backend.blobs.scratch() as folder,
        backend.attempts.succeeding(claimed, folder) as (_, row),
    ):
        row.results = {"mean": {}}

    def after(days):
        clean_up(backend, time.time() + days * DAY)
        jobs = {job["id"] for job in answer(http.get("/v1/jobs"))["items"]}
        return jobs, len(stored(backend, "results")), stored(backend, "files")

    assert len(after(0.9)[2]) == 3
    assert after(6.9) == ({done, waiting}, 1, {used, kept})
    assert after(7.1) == ({waiting}, 0, {kept})


def test_a_blob_that_a_crash_stranded_is_removed_and_no_other(idle, monkeypatch):
    http, backend = idle()
    upload(http, PICTURE)
    backend.blobs.folder("files/from-another-database").mkdir()
    before = stored(backend, "files")
    # Like a kill, this passes by every handler.
    with (
        pytest.raises(SystemExit),
        backend.transactions.storing(backend.blobs.new_scratch(), "files/x"),
    ):
        raise SystemExit
    backend.transactions.remove_loose()
    assert stored(backend, "files") == before | {"x"}
    later = time.time() + 2 * DAY
    monkeypatch.setattr(time, "time", lambda: later)
    backend.transactions.remove_loose()
    assert stored(backend, "files") == before


@pytest.mark.parametrize("resource", ["datasets", "operators", "keys"])
def test_named_things_come_in_pages(idle, resource):
    http, _ = idle()
    for name in "cab":
        extra = {"operator": BLUR} if resource == "operators" else {}
        answer(http.post(f"/v1/{resource}", json={"name": name, **extra}), 201)
    first = answer(http.get(f"/v1/{resource}?limit=2"))
    second = answer(http.get(f"/v1/{resource}?limit=2&after={first['next']}"))
    assert [item["name"] for item in first["items"] + second["items"]] == ["a", "b", "c"]
    assert second["next"] == ""
