"""Damaged blobs are refused by name, and a deletion under way is not taken for damage."""

import shutil

import pytest
import torch
from sqlalchemy import delete

from store.tables import FolderChecksums
from tests.service.calls import (
    PICTURE,
    QUICK_INVERSION,
    answer,
    flip_a_byte,
    refusal,
    state,
    submit,
    upload,
)
from workers.checkpoints import Checkpoints
from workers.runner import Runner


def inverted(http, backend, request=QUICK_INVERSION):
    Runner(backend, "worker").run((job := submit(http, "inversions", request))["id"])
    return job["id"]


def test_a_damaged_result_is_never_served_and_its_neighbours_are(idle):
    http, backend = idle()
    job = inverted(http, backend)
    assert http.get(f"/v1/jobs/{job}/results/mean.tif").status_code == 200
    flip_a_byte(backend.settings.storage / f"results/{job}-1/mean.npy")
    for path in ("results/mean.npy", "results/mean.tif", "results.h5"):
        detail = refusal(http.get(f"/v1/jobs/{job}/{path}"), 500, "damaged_blob")
        assert f"{job}-1/mean.npy does not match its checksum" in detail
    assert http.get(f"/v1/jobs/{job}/results/std.npy").status_code == 200


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (flip_a_byte, "does not match"),
        (lambda path: path.write_bytes(b"cut"), "has 3 bytes"),
        (lambda path: shutil.rmtree(path.parent), "is missing"),
    ],
)
def test_a_damaged_upload_fails_its_job_with_its_name(idle, damage, named):
    http, backend = idle()
    text = "\n".join(" ".join(map(str, row)) for row in PICTURE)
    file = answer(http.post("/v1/files?name=cell.txt", content=text), 201)["id"]
    job = submit(http, "inversions", QUICK_INVERSION | {"measurement": file})
    damage(backend.settings.storage / f"files/{file}/arrays")
    Runner(backend, "worker").run(job["id"])
    download = refusal(http.get(f"/v1/files/{file}/array.npy"), 500, "damaged_blob")
    for detail in (state(http, job)["error"], download):
        assert "'cell.txt'" in detail
        assert named in detail
    assert http.delete(f"/v1/files/{file}").status_code == 204


def test_a_damaged_model_is_neither_used_nor_exported(idle, exported):
    gateway, backend = idle()
    gateway.post("/v1/models/m/import", content=exported)
    flip_a_byte(next(backend.settings.storage.glob("models/*/tensors.safetensors")))
    using = gateway.post("/v1/inversions", json={"measurement": PICTURE, "model": "m"})
    for reply in (using, gateway.get("/v1/models/m/export")):
        assert "the model m@1" in refusal(reply, 500, "damaged_blob")


def test_what_an_earlier_release_stored_gains_checksums(idle):
    http, backend = idle()
    file = upload(http, PICTURE)
    with backend.database.transaction() as session:
        session.execute(delete(FolderChecksums))
    assert http.get(f"/v1/files/{file}/array.npy").status_code == 200
    backend.transactions.add_missing_checksums()
    flip_a_byte(backend.settings.storage / f"files/{file}/arrays")
    refusal(http.get(f"/v1/files/{file}/array.npy"), 500, "damaged_blob")


@pytest.mark.parametrize("before_it_is_verified", [True, False])
def test_a_download_that_loses_to_a_delete_gets_404(idle, monkeypatch, before_it_is_verified):
    http, backend = idle()
    folder = backend.blobs.folder
    for kind, make, route in (
        (backend.jobs, lambda: inverted(http, backend), "jobs/{}/results/mean.npy"),
        (backend.jobs, lambda: inverted(http, backend), "jobs/{}/results.mat"),
        (backend.files, lambda: upload(http, PICTURE), "files/{}/array.tif"),
    ):
        name = make()

        def racing(*arguments, kind=kind, name=name, **options):
            monkeypatch.undo()
            found = None if before_it_is_verified else folder(*arguments, **options)
            kind.delete(name)
            return found or folder(*arguments, **options)

        monkeypatch.setattr(backend.blobs, "folder", racing)
        refusal(http.get(f"/v1/{route.format(name)}"), 404, "deleted")


def test_a_damaged_checkpoint_is_not_resumed_from(idle, tmp_path):
    _, backend = idle()
    for name in ("sound.pt", "damaged.pt"):
        torch.save(torch.ones(10_000), tmp_path / name)
        backend.blobs.replace_file("checkpoints/job", tmp_path / name)
    flip_a_byte(backend.settings.storage / "checkpoints/job/damaged.pt")
    with backend.blobs.scratch() as folder, Checkpoints(backend.blobs, "checkpoints/job", folder):
        assert [path.name for path in folder.iterdir()] == ["sound.pt"]
