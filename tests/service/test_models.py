"""Training, and the versions that it makes."""

import numpy as np

from tests.formats import samples
from tests.service.calls import PICTURE, TINY_TRAINING, answer, refusal, result, run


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
