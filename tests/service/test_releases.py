"""What each release wrote must open in every later one. Never rewrite a released fixture."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from models.runtime import has_fast_bfloat16
from tests.direct import CPU
from tests.launching import Served
from tests.service.calls import PICTURE, answer, refusal, result, run, succeeded
from tests.service.released_program import interface

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def still_says(now, then):
    """Fields may have been added since."""
    if isinstance(then, dict):
        return all(key in now and still_says(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(still_says, now, then))
    return now == then


def assert_same_estimate(http, model, expected):
    job = run(http, "inversions", {"measurement": PICTURE, "model": model})
    # The fixture is from single precision. With bfloat16 they differ by 0.0015 and 2%.
    atol, rtol = (4e-3, 5e-2) if has_fast_bfloat16(CPU) else (2e-5, 2e-4)
    np.testing.assert_allclose(result(http, job), expected["arrays"]["mean"], atol=atol)
    np.testing.assert_allclose(result(http, job, "std"), expected["arrays"]["std"], rtol=rtol)


def test_an_exported_model(http, release):
    exported = (release / "model.zip").read_bytes()
    answer(http.post(f"/v1/models/{release.name}/import", content=exported), 201)
    assert_same_estimate(http, release.name, json.loads((release / "expected.json").read_text()))


def test_its_routes_and_fields(http, release):
    if not (path := release / "interface.json").exists():
        pytest.skip("test_released_answers.py holds those of 0.1.0")
    assert not set(json.loads(path.read_text())) - set(interface(answer(http.get("/openapi.json"))))


@pytest.mark.embedded
def test_a_data_folder(tmp_path, release):
    expected = json.loads((release / "expected.json").read_text())
    shutil.unpack_archive(release / "data.zip", tmp_path / "data")
    with Served(tmp_path / "data") as service, service.http() as http:
        http.headers["X-API-Key"] = expected["named_key"]
        for path, reply in expected["replies"].items():
            assert still_says(answer(http.get(f"/v1/{path}")), reply), path
        assert answer(http.get("/v1/schedules/cells"))["timezone"] == "Europe/Paris"
        assert result(http, {"id": expected["job"]}).tolist() == expected["arrays"]["mean"]
        assert_same_estimate(http, "cells", expected)
        succeeded(http, {"id": expected["queued"]})
        run(http, "simulations", {"truth": expected["file"], "operator": "lens"})
        refusal(http.delete("/v1/datasets/cells"), 409, "in_use")
        assert service.stop_all(signal.SIGTERM) == 0
