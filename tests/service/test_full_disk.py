"""With no byte free, what helps to make room still works: downloading and deleting."""

import io
import tempfile
from contextlib import suppress

import numpy as np
import pytest

from app import downloads
from store.formats.geometry import Geometry
from tests.launching import idle_gateway
from tests.service.calls import QUICK_INVERSION, deleted, new_dataset, refusal, submit, upload
from tests.service.test_faults import small_disk
from workers.runner import Runner


def fill(disk):
    with suppress(OSError), (disk / "other").open("ab", buffering=0) as other:
        while True:
            other.write(bytes(4096))


def test_downloads_and_deletions(tmp_path, monkeypatch):
    with (
        small_disk(tmp_path / "disk") as disk,
        idle_gateway(disk, min_free_bytes=0) as (http, backend),
    ):
        done, queued = (submit(http, "inversions", QUICK_INVERSION)["id"] for _ in range(2))
        Runner(backend, "worker").run(done)
        file, job = upload(http, np.ones((8, 8))), f"/v1/jobs/{done}"
        new_dataset(http, "cells")
        ends = ("/results/mean.tif", "/results/std.csv", "/results.h5", "/regions.csv")
        routes = [f"{job}/results/mean.npy", f"/v1/files/{file}/array.npy"]
        routes += [job + end for end in ends]
        expected = [http.get(route).content for route in routes]
        monkeypatch.setattr(tempfile, "tempdir", str(disk))
        fill(disk)
        refusal(http.post("/v1/datasets", json={"name": "more"}), 507, "storage_full")
        assert [http.get(route).content for route in routes] == expected

        monkeypatch.setattr(downloads, "_MOST_IN_MEMORY", 0)
        assert [http.get(route).content for route in routes[:2]] == expected[:2]
        assert "as npy" in refusal(http.get(routes[2]), 507, "storage_full")

        assert http.get("/signin?key=key", follow_redirects=False).status_code == 303
        assert http.post(f"/v1/jobs/{queued}/cancel").json()["status"] == "canceled"
        for path in ("/v1/datasets/cells", job, f"/v1/jobs/{queued}", f"/v1/files/{file}"):
            fill(disk)
            deleted(http, path)


@pytest.mark.parametrize(
    "values", [np.arange(24.0).reshape(2, 3, 4).T, np.arange(9, dtype=">u2")[::2], np.array(1j)]
)
def test_an_npy_made_in_pieces_is_what_numpy_reads(monkeypatch, values):
    monkeypatch.setattr(downloads, "CHUNK_BYTES", 40)
    chunks = downloads.array_download(values, Geometry(), "npy").stream()
    np.testing.assert_array_equal(np.load(io.BytesIO(b"".join(chunks))), values, strict=True)
