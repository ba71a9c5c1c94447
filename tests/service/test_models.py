"""Training, and the versions that it makes."""

import functools
import io
import json
import operator
import zipfile

import numpy as np
import pytest
import safetensors.numpy

from models.networks.multi_task import MultiTaskNetwork
from models.networks.single_task import SingleTaskNetwork
from models.specs.saved_model import Architecture
from models.specs.weight_shapes import weight_shapes
from tests.formats import samples
from tests.service.calls import (
    ENDLESS_TRAINING,
    PICTURE,
    SIGNAL,
    SIGNAL_TRAINING,
    answer,
    deleted,
    refusal,
    result,
    run,
    signals,
    submit,
    succeeded,
    upload,
)
from workers.runner import Runner


def invert(http, model, measurement=SIGNAL):
    return run(http, "inversions", {"measurement": measurement, "model": model})


def test_a_trained_model_inverts_in_one_call(http, trained):
    assert (trained["summary"]["model"], trained["summary"]["steps"]) == ("tiny@1", 3)
    parts = {"measurement": ("cell.tif", samples.tiff(np.float32(PICTURE)))}
    job = answer(http.post("/v1/inversions?wait=100", files=parts, data={"model": "tiny"}), 202)
    assert job["summary"]["model"] == "tiny@1"
    assert {"std_aleatoric", "std_epistemic"} < set(job["results"])
    lower, mean, upper = (result(http, job, name) for name in ("lower", "mean", "upper"))
    assert mean.shape == (16, 16)
    assert np.all(((lower < mean) | (mean == 0)) & (mean < upper))  # It keeps its scenes' sign.


@pytest.mark.parametrize(
    ("dataset", "terms"),
    [
        ({"measurements": signals(6)}, {"physics", "equivariance", "spread"}),
        ({"synthetic": "peaks"}, {"label", "spread"}),
    ],
    ids=["measurements", "synthetic"],
)
def test_a_training_without_truths_reports_its_terms(http, dataset, terms):
    name = next(iter(dataset))
    job = submit(http, "trainings", SIGNAL_TRAINING | {"model": name, "dataset": dataset})
    lines = http.get(f"/v1/jobs/{job['id']}/events", timeout=120).text.splitlines()
    last = [json.loads(line[5:]) for line in lines if line.startswith("data:")][-1]
    assert last["status"] == "succeeded"
    assert {len(last["curves"][term]) for term in terms} == {3}
    report = answer(http.get(f"/v1/models/{name}/versions/1"))["report"]
    assert (report["curves"], report["coverage_basis"]) == (last["curves"], "estimated")
    assert result(http, invert(http, name), "std").min() > 0


def test_each_training_makes_a_version_and_an_old_one_can_come_back(http):
    jobs = [run(http, "trainings", SIGNAL_TRAINING | {"model": "twice", "seed": n}) for n in (1, 2)]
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
    original, copy = invert(http, "tiny", PICTURE), invert(http, "copy", PICTURE)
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


def test_a_damaged_export_is_refused(http, exported):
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


def edited(exported, member, path, value):
    """The export, with one value of a JSON member or one tensor changed. None removes a tensor."""
    content = zipfile.ZipFile(io.BytesIO(exported)).read(member)
    if member == "tensors.safetensors":
        tensors = safetensors.numpy.load(content) | {path: value}
        kept = {name: values for name, values in tensors.items() if values is not None}
        return rezipped(exported, {member: safetensors.numpy.save(kept)})
    *steps, last = [int(step) if step.isdigit() else step for step in path.split(".")]
    functools.reduce(operator.getitem, steps, document := json.loads(content))[last] = value
    return rezipped(exported, {member: json.dumps(document)})


DEEP = functools.reduce(lambda inner, _: [inner], range(300), [])


@pytest.mark.parametrize(
    ("member", "path", "value", "named"),
    [
        ("model.json", "calibration.std_scale", -1, "std_scale"),
        ("model.json", "calibration.std_scale", float("nan"), "std_scale"),
        ("model.json", "calibration.half_widths", [1.0], "half_widths"),
        ("model.json", "calibration.levels.0", 1.5, "levels"),
        ("model.json", "noise_std", 0, "noise_std"),
        ("model.json", "relative_noise", [0.2, 0.1], "relative_noise"),
        ("model.json", "architecture.stages", 10**9, "stages"),
        ("model.json", "architecture.channels", 3, "its network has"),
        ("model.json", "weight_samples", 1, "is missing"),
        ("model.json", "instruments", [], "instruments"),
        ("model.json", "instruments.0.kind", "prism", "prism"),
        ("model.json", "instruments.0.settings.downsample", 0, "downsample"),
        ("model.json", "instruments.0.settings.boundary", "mirror", "boundary"),
        ("model.json", "instruments.0.settings.center", "1", "center"),
        ("tensors.safetensors", "instrument/0/psf", None, "psf is missing"),
        ("tensors.safetensors", "instrument/0/psf", np.full((3, 3), np.nan), "psf"),
        ("tensors.safetensors", "instrument/0/psf", np.zeros((3, 3)), "measures nothing"),
        ("tensors.safetensors", "instrument/0/psf", np.ones(3), "does not fit"),
        ("tensors.safetensors", "network/std_head.0.bias", None, "std_head.0.bias"),
        ("tensors.safetensors", "network/log_gap_std", np.array(np.inf), "log_gap_std"),
        ("export.json", "report.notes", DEEP, "nested"),
        ("export.json", "report.warnings", "none", "warnings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.embedded
def test_all_of_an_import_is_checked(http, exported, member, path, value, named):
    reply = http.post("/v1/models/broken/import", content=edited(exported, member, path, value))
    assert named in refusal(reply, 422, "invalid_model")


@pytest.mark.parametrize(("ndim", "is_complex"), [(1, False), (2, True), (3, False)])
@pytest.mark.parametrize("kind", [SingleTaskNetwork, MultiTaskNetwork])
def test_an_import_expects_the_weights_that_the_network_has(ndim, is_complex, kind):
    shape = {"stages": 2, "channels": 6, "multi_task": kind is MultiTaskNetwork}
    architecture = Architecture(ndim=ndim, is_complex=is_complex, **shape)
    weights = kind(architecture).state_dict()
    assert weight_shapes(architecture) == {name: one.shape for name, one in weights.items()}


def test_a_deep_report_from_an_earlier_release_breaks_no_listing(idle):
    http, backend = idle()
    backend.models.add_imported("deep", backend.blobs.new_scratch(), {"notes": DEEP})
    assert answer(http.get("/v1/models"))["items"][0]["name"] == "deep"


def test_a_model_outlives_its_job_and_its_data(http):
    truths = upload(http, signals(6))
    request = SIGNAL_TRAINING | {"model": "orphan", "dataset": {"truths": [truths]}, "steps": 1}
    deleted(http, f"/v1/jobs/{run(http, 'trainings', request)['id']}")
    deleted(http, f"/v1/files/{truths}")
    assert np.isfinite(result(http, invert(http, "orphan"))).all()


@pytest.mark.parametrize("posterior", ["laplace", "sghmc"])
@pytest.mark.embedded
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
