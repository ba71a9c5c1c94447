"""A verdict and a calibration, from the request to the job and on to a saved instrument."""

import io
import json
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from models.common.outcome import CalibratedParameter
from models.pipeline.patches import Estimate, Patch
from models.specs.calibrated_operator import calibrated_operator
from store.tables import Job
from tests.in_process import inversion_plan
from tests.made_up_calibration import OFFSET, PHASE, SHIFTS, report_calibration
from tests.service.calls import (
    BLUR,
    PICTURE,
    PSF,
    QUICK_INVERSION,
    TINY_TRAINING,
    answer,
    new_dataset,
    new_schedule,
    pictures,
    refusal,
    result,
    state,
    submit,
    upload,
)
from workers.patch_files import read_patches, write_patches
from workers.runner import Runner

CALIBRATED = BLUR | {"calibration": [OFFSET]}
BOX = {"regions": [{"box": [[2, 6], [4, 12]]}]}


@pytest.fixture
def at_hand(idle):
    """The gateway, and a way to run a job in this process."""
    http, backend = idle()

    def run(route, request, status="succeeded"):
        Runner(backend, "worker").run((job := submit(http, route, request))["id"])
        job = state(http, job)
        assert job["status"] == status, job["error"]
        return job

    return http, backend, run


def save(http, job, name="lens"):
    return http.post("/v1/operators", json={"name": name, "from_job": job["id"]})


@pytest.mark.parametrize(
    ("fields", "fitted", "is_declined"),
    [
        ({}, "ab", False),
        ({"prior": {"kind": "tv"}}, "", False),
        ({"estimator": "map"}, "", False),
        ({"prior": {"kind": "auto"}, "estimator": "analytic"}, "", False),
        ({"prior": {"kind": "tv"}, "calibrate": True}, "ab", False),
        ({"calibrate": ["b"]}, "b", False),
        ({"calibrate": False}, "", True),
        ({"calibrate": []}, "", True),
    ],
)
def test_what_a_request_asks_to_have_fitted(fields, fitted, is_declined):
    settings = inversion_plan(measurement=PICTURE, operator=CALIBRATED, **fields).calibration
    assert "".join(filter(settings.fits, "ab")) == fitted
    assert settings.is_declined == is_declined
    assert settings.names == ({"b"} if fitted == "b" else set())
    assert settings.known == {"line_offset": (1.98765, 0.0123)}


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"calibrate": "yes"}, "invalid_request", "calibrate: should be true, false or a list"),
        ({"calibrate": 1}, "invalid_request", "calibrate: should be true, false or a list"),
        ({"calibrate": True, "estimator": "analytic"}, "conflicting_fields", "calibrate: "),
        ({"operator": BLUR | {"calibration": [OFFSET] * 2}}, "invalid_request", "2 rows for"),
        (
            {"operator": BLUR | {"calibration": [OFFSET | {"std": -1}]}},
            "invalid_request",
            "[0].std",
        ),
    ],
)
def test_refusals(idle, fields, code, words):
    http, _ = idle()
    assert words in refusal(http.post("/v1/inversions", json=QUICK_INVERSION | fields), 422, code)


@pytest.mark.parametrize("operator", [CALIBRATED, "lens"])
def test_rows_are_refused_wherever_they_would_be_ignored(idle, operator):
    http, _ = idle()
    answer(http.post("/v1/operators", json={"name": "lens", "operator": CALIBRATED}), 201)
    chain = {"kind": "chain", "operators": [BLUR, operator]}
    further = [{"measurement": PICTURE, "operator": operator}]
    training = TINY_TRAINING | {"model": "m", "operator": operator}
    for route, request, place in (
        ("simulations", {"truth": PICTURE, "operator": operator}, "operator"),
        ("trainings", training, "operator"),
        ("trainings", training | {"dataset": {"synthetic": "ellipses"}}, "operator"),
        ("trainings", training | {"operator": [BLUR, operator]}, "operator[1]"),
        ("inversions", QUICK_INVERSION | {"operator": chain}, "operator.operators[1]"),
        ("inversions", QUICK_INVERSION | {"also": further}, "also[0].operator"),
        ("operators", {"name": "both", "operator": chain}, "operator.operators[1]"),
    ):
        detail = refusal(http.post(f"/v1/{route}", json=request), 422, "calibration_not_usable")
        assert detail.startswith(f"{place}.calibration: ")
    new_dataset(http, "nightly", truths=pictures(6))
    schedule = new_schedule(http, "nightly", "0 2 * * *", training={"operator": operator})
    refusal(schedule, 422, "calibration_not_usable")


def test_rows_stay_with_a_microscope_whose_file_gives_each_channel_an_operator(idle):
    http, _ = idle()
    stated = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    stated["Channel"] = {"EmissionWavelength": [500.0, 650.0]}
    tifffile.imwrite(content := io.BytesIO(), np.float32(pictures(2)), ome=True, metadata=stated)
    file = answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]
    operator = {"kind": "convolution", "optics": {"na": 0.9}, "calibration": [OFFSET]}
    job = submit(http, "inversions", {"measurement": file, "operator": operator})
    stored = answer(http.get(f"/page/jobs/{job['id']}"))["request"]["operator"]
    assert (stored["kind"], stored["calibration"]) == ("channels", [OFFSET])
    assert not any("calibration" in part for part in stored["operators"])


def test_a_helper_s_patches_keep_their_calibration(tmp_path):
    rows = [CalibratedParameter("line_offset", np.float32(0.5), np.float32(0.25), "pixels")]
    write_patches(tmp_path, [Patch(3, Estimate({"mean": SHIFTS}, calibration=rows))])
    assert [patch.estimate.calibration for patch in read_patches(tmp_path)] == [rows]


def test_a_job_and_all_that_it_downloads_as_have_both(at_hand, monkeypatch):
    http, _, run = at_hand
    report_calibration(monkeypatch, OFFSET, PHASE)
    waiting, job = submit(http, "inversions", QUICK_INVERSION), run("inversions", QUICK_INVERSION)
    simulation = run("simulations", {"truth": PICTURE, "operator": BLUR})
    for other in (waiting, simulation, run(f"jobs/{job['id']}/regions", BOX)):
        assert (other["fit"], other["calibration"]) == ("", [])
    levels = {one["code"]: one["level"] for one in job["warnings"]}
    assert (levels["calibrated"], levels["model_error"]) == ("note", "warning")

    def download(path):
        return io.BytesIO(http.get(path).raise_for_status().content)

    path = f"/v1/jobs/{job['id']}"
    archive = zipfile.ZipFile(download(f"/v1/results.zip?jobs={job['id']}"))
    (name,) = (name for name in archive.namelist() if name.endswith("job.json"))
    with h5py.File(download(f"{path}/results.h5")) as bundle:
        texts = [archive.read(name), bundle["job"][()]]
    texts.append(scipy.io.loadmat(download(f"{path}/results.mat"))["job"][0])
    for document in (job, *map(json.loads, texts)):
        assert (document["fit"], document["calibration"]) == ("doubtful", [OFFSET, PHASE])

    np.testing.assert_array_equal(result(http, job, "view_shifts"), SHIFTS)
    np.testing.assert_allclose(np.loadtxt(download(f"{path}/results/view_shifts.csv")), SHIFTS)
    for extension in ("tif", "ome.tif"):
        read = tifffile.imread(download(f"{path}/results/view_shifts.{extension}"))
        np.testing.assert_array_equal(read.ravel(), SHIFTS)
    assert download(f"{path}/results/view_shifts.png").read(4) == b"\x89PNG"


def test_the_page_gets_a_long_parameter_as_a_curve_of_its_own(at_hand, monkeypatch):
    http, _, run = at_hand
    report_calibration(monkeypatch)
    signal = {"measurement": PICTURE[0], "operator": {"kind": "identity"}}
    job = run("inversions", QUICK_INVERSION | signal | {"also": [signal]})
    views = answer(http.get(f"/page/jobs/{job['id']}"))["views"]
    assert "residual_1" in job["results"]
    assert [name for name, view in views.items() if "parameter" in view["grid"]] == ["view_shifts"]
    curve = np.frombuffer(http.get(f"/page/jobs/{job['id']}/view_shifts?at=x").content)
    np.testing.assert_array_equal(curve, [*SHIFTS, *range(7)])

    job = run("inversions", QUICK_INVERSION | {"measurement": pictures(2)})
    view = answer(http.get(f"/page/jobs/{job['id']}"))["views"]["view_shifts"]
    assert (view["shape"], view["drawn"], view["sliders"][0]["label"]) == ([2, 7], [1], "Slice")


def test_a_row_that_is_not_finite_fails_its_job(at_hand, monkeypatch):
    _, _, run = at_hand
    report_calibration(monkeypatch, OFFSET | {"std": np.inf})
    job = run("inversions", QUICK_INVERSION, "failed")
    assert (job["error_code"], job["results"]) == ("diverged", {})
    assert "line_offset" in job["error"]


def test_regions_are_measured_with_the_inversion_s_own_settings(at_hand):
    http, backend, _ = at_hand

    def settings(asked, fit):
        """Those of an inversion that has that verdict, and those of regions on it."""
        job = submit(http, "inversions", {"measurement": PICTURE, "operator": BLUR} | asked)
        with backend.database.transaction() as session:
            row = session.get(Job, job["id"])
            row.status, row.fit, row.results = "succeeded", fit, {"std": {}}
        both = (job, submit(http, f"jobs/{job['id']}/regions", BOX))
        requests = (backend.jobs.request(backend.jobs.get(one["id"])) for one in both)
        return [inversion_plan(**request).calibration for request in requests]

    for asked in ({}, {"calibrate": False}, {"calibrate": True, "prior": {"kind": "tv"}}):
        inversion, regions = settings(asked, "good")
        assert inversion == regions
        assert regions.fits_all == asked.get("calibrate", True)
    # An earlier release gave no verdict, and calibrated nothing.
    assert not settings({}, "")[1].fits_all


def test_a_saved_instrument_hands_the_rows_on_and_keeps_its_files(at_hand, monkeypatch):
    http, _, run = at_hand
    blur = BLUR | {"psf": (psf := upload(http, PSF)), "calibration": [PHASE, OFFSET | {"std": 1.0}]}
    settings = report_calibration(monkeypatch, OFFSET)
    job = run("inversions", QUICK_INVERSION | {"operator": blur})
    saved = answer(save(http, job), 201)
    assert saved["operator"]["calibration"] == [PHASE, OFFSET]
    assert saved["warnings"][0]["code"] == "calibration_unsure"
    assert http.delete(f"/v1/jobs/{job['id']}").status_code == 204
    refusal(http.delete(f"/v1/files/{psf}"), 409, "in_use")
    run("inversions", QUICK_INVERSION | {"operator": "lens"})
    assert settings[1].known == {"ghost_phase": (-0.25, 0.5), "line_offset": (1.98765, 0.0123)}


def test_a_saved_scanner_has_the_axis_that_was_found_and_not_the_scan_s_own_angles(at_hand):
    http, _, run = at_hand
    degrees, cells = np.arange(0.0, 360, 6), np.arange(48)
    middles = 26.3 + 7 * np.cos(np.radians(degrees))[:, None]
    sinogram = 0.1 * np.sqrt(np.clip(36 - (cells - middles) ** 2, 0, None))
    with h5py.File(content := io.BytesIO(), "w") as scan:
        scan["exchange/data"], scan["exchange/theta"] = sinogram[:, None], degrees
    file = answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]
    request = {"measurement": file, "operator": {"kind": "tomography"}, "estimator": "analytic"}
    job = run("inversions", request)
    assert answer(http.get(f"/page/jobs/{job['id']}"))["has_found_more"]
    saved = answer(save(http, job), 201)["operator"]
    assert saved == {"kind": "tomography", "center": pytest.approx(26.3, abs=0.1)}
    again = run("inversions", request | {"operator": "lens"})
    np.testing.assert_allclose(result(http, again), result(http, job), atol=1e-6)
    assert not answer(http.get(f"/page/jobs/{again['id']}"))["has_found_more"]


SCAN = {"kind": "tomography", "center": "auto"}


@pytest.mark.parametrize(
    ("operator", "summary", "code", "wanted"),
    [
        (SCAN, {"center": 3.5, "tilt_deg": 0.4}, "", SCAN | {"center": 3.5, "tilt_deg": 0.4}),
        (SCAN, {"center": 3.5}, "axis_unsure", SCAN),
        (SCAN, {}, "rotation_reversed", SCAN | {"check_geometry": True}),
        ({"kind": "decay"}, {"response_shift": 0.2}, "", {"kind": "decay", "shift": 0.2}),
        (
            {"kind": "chain", "operators": [BLUR, {"kind": "abel", "center": "auto"}]},
            {"center": 3.5},
            "",
            {"kind": "chain", "operators": [BLUR, {"kind": "abel", "center": 3.5}]},
        ),
        (
            {"kind": "channels", "operators": [SCAN, SCAN]},
            {"channel_1_center": 3.5},
            "",
            {"kind": "channels", "operators": [SCAN, SCAN | {"center": 3.5}]},
        ),
    ],
)
def test_what_was_found_goes_into_its_field(operator, summary, code, wanted):
    assert calibrated_operator(operator, summary, [], [{"code": code}]) == wanted


def test_an_unsure_axis_is_kept_if_a_fitted_offset_counts_from_it():
    rows = [OFFSET | {"name": "axis_offset"}]
    found = calibrated_operator(SCAN, {"center": 3.5}, rows, [{"code": "axis_unsure"}])
    assert found == SCAN | {"center": 3.5, "calibration": rows}


def test_a_job_that_has_no_instrument_to_save_is_refused(at_hand, exported):
    http, backend, run = at_hand
    assert "from_job: " in refusal(save(http, {"id": "0" * 26}), 422, "unknown_job")
    for fields in ({}, {"from_job": "a", "operator": BLUR}):
        reply = http.post("/v1/operators", json={"name": "lens", **fields})
        assert "exactly one of" in refusal(reply, 422, "invalid_request")
    assert "queued" in refusal(
        save(http, submit(http, "inversions", QUICK_INVERSION)), 409, "no_results"
    )
    simulation = run("simulations", {"truth": PICTURE, "operator": BLUR})
    refusal(save(http, simulation), 409, "not_an_inversion")

    job = run(
        "inversions", QUICK_INVERSION | {"operator": BLUR | {"psf": (psf := upload(http, PSF))}}
    )
    assert http.delete(f"/v1/files/{psf}").status_code == 204
    assert psf in refusal(save(http, job), 409, "inputs_deleted")
    with backend.database.transaction() as session:
        row = session.get(Job, job["id"])
        row.origin, row.warnings = {}, [{"code": "taken_from_file", "message": "The angles."}]
    refusal(save(http, job), 409, "not_recorded")

    answer(http.post("/v1/models/tiny/import", content=exported), 201)
    job = run("inversions", {"measurement": PICTURE, "model": "tiny", "calibrate": False})
    assert "tiny@1" in refusal(save(http, job), 409, "operator_needed")
    assert answer(http.get("/v1/operators"))["items"] == []
