"""Regions as a job: from the request to the table, and when they cannot be had."""

import csv
import io
import zipfile

import numpy as np
import pytest
from roifile import ROI_TYPE, ImagejRoi

from tests.service.calls import (
    QUICK_INVERSION,
    answer,
    pictures,
    refusal,
    result,
    state,
    submit,
    upload,
)
from workers.runner import Runner

SPOT = {"name": "=spot, é", "box": [[2, 6], [4, 12]], "minus": {"box": [[12, 16], [0, 4]]}}


@pytest.fixture
def service_at_hand(idle):
    """The gateway, and a way to run a job in this process."""
    http, backend = idle()

    def run(route, request):
        Runner(backend, "worker").run((job := submit(http, route, request))["id"])
        job = state(http, job)
        assert job["status"] == "succeeded", job["error"]
        return job

    return http, backend, run


def test_a_regions_job_agrees_with_its_inversion_and_downloads(service_at_hand):
    http, _, run = service_at_hand
    source = run("inversions", QUICK_INVERSION | {"regions": [SPOT], "level": 0.5})
    job = run(f"jobs/{source['id']}/regions", {"regions": [SPOT]})
    assert (job["kind"], job["source"], job["results"]) == ("regions", source["id"], {})
    assert job["regions"] == source["regions"]
    (found,), mean = job["regions"], result(http, source)
    assert found["estimate"] == pytest.approx(mean[2:6, 4:12].mean() - mean[12:, :4].mean(), 1e-5)
    assert found["upper"] - found["estimate"] == pytest.approx(0.67449 * found["std"], 1e-4)
    table = http.get(f"/v1/jobs/{job['id']}/regions.csv").content.decode("utf-8-sig")
    (row,) = csv.DictReader(io.StringIO(table))
    assert row == {name: str(value) for name, value in found.items()} | {"name": "'=spot, é"}
    assert run("inversions", QUICK_INVERSION)["regions"] == []
    assert http.delete(f"/v1/jobs/{job['id']}").status_code == 204


def test_a_table_says_what_was_measured(service_at_hand):
    http, _, run = service_at_hand
    times = np.arange(60) / 4
    curves = np.column_stack([times, *(900 * np.exp(-times / tau) for tau in (1, 3))])
    lines = ["time [ns],=donor,acceptor", *(",".join(map(str, row.round(2))) for row in curves)]
    file = answer(http.post("/v1/files?name=wells.csv", content="\n".join(lines)), 201)["id"]
    every, first, second = ({"box": [at, [None, None]]} for at in ([0, 2], [0, 1], [1, 2]))
    regions = [every | {"statistic": "centroid", "per_slice": True}]
    regions += [first | {"over": second, "minus": {"name": "@dark", "box": [[0, 1], [0, 2]]}}]
    request = {"measurement": {"file": file, "select": "*"}, "operator": {"kind": "decay"}}
    source = run("inversions", request | {"noise": {"kind": "gaussian", "std": 3}})
    job = run(f"jobs/{source['id']}/regions", {"regions": regions, "level": 0.8})
    table = csv.reader(io.StringIO(http.get(f"/v1/jobs/{job['id']}/regions.csv").text))
    assert [row[6:] for row in table] == [
        ["file", "channel", "plane", "statistic", "background", "over", "level", "unit"],
        ["wells.csv", "'=donor", "", "centroid along lifetime", "", "", "0.8", "ns"],
        ["wells.csv", "acceptor", "", "centroid along lifetime", "", "", "0.8", "ns"],
        ["wells.csv", "'=donor", "", "mean", "'@dark", "box 1:2,:, acceptor", "0.8", "ratio"],
    ]
    assert [row["estimate"] for row in job["regions"][:2]] == pytest.approx([1, 3], rel=0.1)
    assert "result_changed" not in [one["code"] for one in job["warnings"]]


def test_what_regions_cannot_be_had_from(service_at_hand):
    http, _, run = service_at_hand

    def asked(job):
        return http.post(f"/v1/jobs/{job['id']}/regions", json={"regions": [SPOT]})

    refusal(asked({"id": "none"}), 404, "unknown_job")
    refusal(asked(submit(http, "inversions", QUICK_INVERSION)), 409, "no_results")
    quick_look = QUICK_INVERSION | {"estimator": "analytic"}
    refusal(asked(run("inversions", quick_look)), 409, "no_uncertainty")
    with_regions = http.post("/v1/inversions", json=quick_look | {"regions": [SPOT]})
    refusal(with_regions, 422, "conflicting_fields")
    np.save(content := io.BytesIO(), pictures(1)[0])
    file = answer(http.post("/v1/files?name=cell.npy", content=content.getvalue()), 201)["id"]
    source = run("inversions", QUICK_INVERSION | {"measurement": file})
    refusal(asked(waiting := answer(asked(source), 202)), 409, "not_an_inversion")
    refusal(http.delete(f"/v1/files/{file}"), 409, "in_use")
    http.post(f"/v1/jobs/{waiting['id']}/cancel")
    http.delete(f"/v1/files/{file}")
    assert "'cell.npy' has been deleted" in refusal(asked(source), 409, "inputs_deleted")


def test_an_inversion_that_no_longer_repeats_is_named(service_at_hand):
    _, backend, run = service_at_hand
    source = run("inversions", QUICK_INVERSION)
    assert (
        run(f"jobs/{source['id']}/regions", {"regions": [SPOT]})["warnings"] == source["warnings"]
    )
    with backend.database.serial() as session:
        row = session.merge(backend.jobs.get(source["id"]))
        row.request = row.request | {"prior": {"kind": "gaussian", "mean": 0.5, "std": 0.001}}
    job = run(f"jobs/{source['id']}/regions", {"regions": [SPOT]})
    assert job["warnings"][-1]["code"] == "result_changed"


def test_a_set_of_imagej_rois_on_a_stack(service_at_hand):
    http, _, run = service_at_hand
    bounds = {"left": 3, "top": 2, "right": 10, "bottom": 7}
    ring = [0, 1, 1, 1, 9, 1, 1, 9, 9, 1, 1, 9, 4, 0, 3, 3, 1, 6, 3, 1, 6, 6, 1, 3, 6, 4]
    rois = [
        ImagejRoi(roitype=ROI_TYPE.RECT, name="box", position=2, **bounds),
        ImagejRoi(roitype=ROI_TYPE.OVAL, name="oval", z_position=3, c_position=1, **bounds),
        ImagejRoi.frompoints([[0, 0], [4, 0], [0, 4]], name="corner"),
        ImagejRoi(
            roitype=ROI_TYPE.RECT, name="ring", position=1,
            shape_roi_size=len(ring), multi_coordinates=np.array(ring, "f4"), **bounds,
        ),
        ImagejRoi(roitype=ROI_TYPE.LINE, name="line", x2=5.0, y2=5.0, **bounds),
    ]  # fmt: skip
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for roi in rois:
            archive.writestr(f"{roi.name}.roi", roi.tobytes())
    file = answer(http.post("/v1/files", content=content.getvalue()), 201)["id"]
    source = run("inversions", QUICK_INVERSION | {"measurement": upload(http, pictures(3))})
    job = run(f"jobs/{source['id']}/regions", {"regions": [{"roi": file, "statistic": "sum"}]})
    mean, (y, x) = result(http, source), np.mgrid[:16, :16]
    expected = {
        "box": mean[1, 2:7, 3:10].sum(),
        "oval": mean[2, ((y - 4) / 2.5) ** 2 + ((x - 6) / 3.5) ** 2 <= 1].sum(),
        "corner": mean[:, x + y <= 3].sum(),
        "ring": mean[0, 1:9, 1:9].sum() - mean[0, 3:6, 3:6].sum(),
    }
    assert {one["name"]: one["estimate"] for one in job["regions"]} == pytest.approx(expected, 1e-5)
    assert "'line'" in job["warnings"][0]["message"]
    assert "no area" in refusal(
        http.post("/v1/files", content=rois[-1].tobytes()), 422, "unreadable_file"
    )
    refusal(http.post("/v1/files", content=rois[2].tobytes()[:70]), 422, "unreadable_file")
