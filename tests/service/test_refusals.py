"""A bad request gets a problem document that names the cause."""

import pytest

from tests.formats import samples
from tests.service.calls import BLUR, QUICK_INVERSION, TINY_TRAINING, answer, refusal, run


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        ({"estimater": "map"}, "invalid_request", "estimater: there is no such field"),
        ({"operator": BLUR | {"centre": 1}}, "invalid_request", "operator.centre: there is no"),
        ({"operator": {"kind": "blur"}}, "invalid_request", "operator: there is no kind 'blur'"),
        (
            {"operator": {"kind": "convolution"}},
            "invalid_request",
            "exactly one of psf, optics and beads",
        ),
        ({"operator": None}, "operator_needed", "operator: it is missing"),
        ({"measurement": [[1, 2], [3]]}, "invalid_request", "measurement: a list must hold"),
        ({"measurement": "nothing"}, "unknown_file", "measurement: there is no file 'nothing'"),
        ({"measurement": "a\0b"}, "unknown_file", "measurement: there is no file"),
        ({"level": "0.9"}, "invalid_request", "level: should be a valid number"),
        ({"noise": {"kind": "gaussian", "std": -1}}, "invalid_noise", "noise.std"),
        ({"model": "absent", "prior": None}, "unknown_model", "model: there is no model 'absent'"),
    ],
)
def test_a_bad_inversion(http, change, code, named):
    assert named in refusal(http.post("/v1/inversions", json=QUICK_INVERSION | change), 422, code)


def test_a_bad_name_for_a_model(http):
    reply = http.post("/v1/trainings", json=TINY_TRAINING | {"model": "../up"})
    assert refusal(reply, 422, "invalid_request").startswith("model: a name has")


@pytest.mark.parametrize("body", [b"", b"{", b"\xff\xfe\x00", b"[" * 100_000], ids=len)
def test_a_body_that_is_not_json(http, body):
    assert "not JSON" in refusal(http.post("/v1/inversions", content=body), 400, "invalid_json")


def test_a_refused_form_names_the_file_and_keeps_no_upload(http):
    before = answer(http.get("/v1/files", params={"limit": 1}))["items"]
    good = samples.npy(QUICK_INVERSION["measurement"])
    parts = {"measurement": ("cell.npy", good), "psf": ("psf.npy", good[:-9])}
    assert "psf.npy" in answer(http.post("/v1/inversions", files=parts), 422)["detail"]
    assert answer(http.get("/v1/files", params={"limit": 1}))["items"] == before


def test_things_that_are_not_there(http):
    job = f"/v1/jobs/{run(http, 'inversions', QUICK_INVERSION)['id']}"
    assert "mean, " in refusal(http.get(f"{job}/results/median.npy"), 404, "unknown_array")
    assert "tif" in refusal(http.get(f"{job}/results/mean.jpg"), 404, "unknown_format")
    assert "wait" in refusal(http.get(f"{job}?wait=soon"), 422, "invalid_request")
    refusal(http.get("/v1/jobs/none/events"), 404, "unknown_job")
    refusal(http.get("/v1/nothing"), 404, "not_found")
    refusal(http.put("/v1/jobs"), 405, "method_not_allowed")
