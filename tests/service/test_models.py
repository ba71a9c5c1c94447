"""Training, and the versions that it makes."""

import io
import json
import zipfile

import numpy as np
import pytest

from tests.formats import samples
from tests.service.calls import (
    ENDLESS_TRAINING,
    PICTURE,
    TINY_TRAINING,
    answer,
    deleted,
    pictures,
    refusal,
    result,
    run,
    submit,
    succeeded,
    upload,
)
from workers.runner import Runner


def invert(http, model):
    return run(http, "inversions", {"measurement": PICTURE, "model": model})


def test_a_trained_model_inverts_in_one_call(http, trained):
    assert (trained["summary"]["model"], trained["summary"]["steps"]) == ("tiny@1", 3)
    parts = {"measurement": ("cell.tif", samples.tiff(np.float32(PICTURE)))}
    job = answer(http.post("/v1/inversions?wait=100", files=parts, data={"model": "tiny"}), 202)
    assert job["summary"]["model"] == "tiny@1"
    assert {"std_aleatoric", "std_epistemic"} < set(job["results"])
    lower, mean, upper = (result(http, job, name) for name in ("lower", "mean", "upper"))
    assert mean.shape == (16, 16)
    assert np.all((lower < mean) & (mean < upper))


@pytest.mark.parametrize(
    ("dataset", "terms"),
    [
        ({"measurements": pictures(6)}, {"physics", "equivariance", "spread"}),
        ({"synthetic": "spots"}, {"label", "spread"}),
    ],
    ids=["measurements", "synthetic"],
)
def test_a_training_without_truths_reports_its_terms(http, dataset, terms):
    name = next(iter(dataset))
    job = submit(http, "trainings", TINY_TRAINING | {"model": name, "dataset": dataset})
    lines = http.get(f"/v1/jobs/{job['id']}/events", timeout=120).text.splitlines()
    last = [json.loads(line[5:]) for line in lines if line.startswith("data:")][-1]
    assert last["status"] == "succeeded"
    assert {len(last["curves"][term]) for term in terms} == {3}
    report = answer(http.get(f"/v1/models/{name}/versions/1"))["report"]
    assert (report["curves"], report["coverage_basis"]) == (last["curves"], "estimated")
    assert result(http, invert(http, name), "std").min() > 0


def test_each_training_makes_a_version_and_an_old_one_can_come_back(http):
    jobs = [run(http, "trainings", TINY_TRAINING | {"model": "twice", "seed": n}) for n in (1, 2)]
    model = answer(http.get("/v1/models/twice"))
    assert model["current"] == 2
    assert [version["job"] for version in model["versions"]] == [job["id"] for job in jobs]
    assert answer(http.get("/v1/models/twice/versions/2"))["report"]["warm_start_from"] == "twice@1"
    first, second = (result(http, invert(http, name)) for name in ("twice@1", "twice"))
    assert not np.array_equal(first, second)

    assert answer(http.post("/v1/models/twice/current", json={"version": 1}))["current"] == 1
    np.testing.assert_array_equal(result(http, invert(http, "twice")), first)
    refusal(http.post("/v1/models/twice/current", json={"version": 3}), 404, "unknown_version")


def test_an_exported_model_gives_the_same_numbers_under_another_name(http, trained):
    exported = http.get("/v1/models/tiny/export").raise_for_status().content
    answer(http.post("/v1/models/copy/import", content=exported), 201)
    model = answer(http.post("/v1/models/copy/import", files={"file": exported}), 201)
    assert (model["current"], model["versions"][1]["report"]["imported_from"]) == (2, "tiny@1")
    original, copy = invert(http, "tiny"), invert(http, "copy")
    for array in ("mean", "std"):
        np.testing.assert_array_equal(result(http, copy, array), result(http, original, array))

    assert "current" in refusal(http.delete("/v1/models/copy/versions/2"), 409, "in_use")
    answer(http.post("/v1/models/copy/current", json={"version": 1}))
    deleted(http, "/v1/models/copy/versions/2")
    assert answer(http.post("/v1/models/copy/import", content=exported), 201)["current"] == 3
    deleted(http, "/v1/models/copy")


def rezipped(exported, changes):
    with zipfile.ZipFile(io.BytesIO(exported)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changes
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            if member is not None:
                archive.writestr(name, member)
    return content.getvalue()


def test_a_damaged_export_is_refused(http, trained):
    exported = http.get("/v1/models/tiny/export").content
    middle = len(exported) // 2
    changes = [
        {"export.json": None},
        {"export.json": "[]"},
        {"model.json": None},
        {"model.json": "{}"},
        {"tensors.safetensors": None},
        {"tensors.safetensors": "cut"},
        {"../model.json": "{}"},
    ]
    flipped = exported[:middle] + bytes([exported[middle] ^ 1]) + exported[middle + 1 :]
    for content in (b"", exported[:middle], flipped, *(rezipped(exported, c) for c in changes)):
        refusal(http.post("/v1/models/broken/import", content=content), 422, "invalid_model")
    for member in ("export.json", "model.json"):
        later = rezipped(exported, {member: '{"format_version": 99}'})
        refusal(http.post("/v1/models/broken/import", content=later), 422, "newer_model")
    refusal(http.get("/v1/models/broken"), 404, "unknown_model")


def test_a_model_outlives_its_job_and_its_data(http):
    truths = upload(http, pictures(6))
    request = TINY_TRAINING | {"model": "orphan", "dataset": {"truths": [truths]}, "steps": 1}
    deleted(http, f"/v1/jobs/{run(http, 'trainings', request)['id']}")
    deleted(http, f"/v1/files/{truths}")
    assert np.isfinite(result(http, invert(http, "orphan"))).all()


@pytest.mark.parametrize("posterior", ["laplace", "sghmc"])
def test_the_time_limit_holds_for_steps_too(idle, posterior):
    http, backend = idle(max_budget_seconds=2)
    request = ENDLESS_TRAINING | {"weight_posterior": posterior}
    by_clock = http.post("/v1/trainings", json=request | {"steps": None, "budget_seconds": 3})
    assert answer(by_clock, 422)["code"] == "too_much_work"

    Runner(backend, "worker").run((job := submit(http, "trainings", request))["id"])
    job = succeeded(http, job)
    said = {warning["code"]: warning["message"] for warning in job["warnings"]}
    assert f"Only {job['summary']['steps']:,} of 10,000,000 steps" in said["stopped_at_time_limit"]

    inversion = submit(http, "inversions", {"measurement": PICTURE, "model": "endless"})
    Runner(backend, "worker").run(inversion["id"])
    assert (result(http, succeeded(http, inversion), "std") > 0).all()
