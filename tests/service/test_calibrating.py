"""A real fault over HTTP: it is named, mended by its remedy, saved, and known the next time."""

import json

import numpy as np
import pytest

from tests.launching import inline_service
from tests.offset_lines import BLUR, offset_lines
from tests.service.calls import answer, result, run


def test_offset_lines(tmp_path):
    (first, scene), (second, _) = offset_lines(), offset_lines(seed=1)
    request = {"measurement": first.tolist(), "operator": BLUR, "prior": {"kind": "tikhonov"}}
    with inline_service(tmp_path) as (http, _):
        stated = run(http, "inversions", request)
        assert (stated["fit"], stated["calibration"]) == ("poor", [])
        (needed,) = (one for one in stated["warnings"] if one["code"] == "calibration_needed")

        job = run(http, "inversions", request | json.loads(needed["remedy"]))
        (row,) = job["calibration"]
        assert (job["fit"], row["name"]) == ("good", "line_offset")
        assert row["estimate"] == pytest.approx(2, abs=0.05)
        assert np.std(result(http, job) - scene) < 0.9 * np.std(result(http, stated) - scene)

        # One pixel, which would differ most if the regions were measured without the calibration.
        mean = result(http, job)
        y, x = map(int, np.unravel_index(np.abs(mean - result(http, stated)).argmax(), mean.shape))
        box = {"regions": [{"box": [[y, y + 1], [x, x + 1]]}]}
        (region,) = run(http, f"jobs/{job['id']}/regions", box)["regions"]
        assert region["estimate"] == pytest.approx(mean[y, x], abs=1e-3)

        answer(http.post("/v1/operators", json={"name": "scanner", "from_job": job["id"]}), 201)
        known = {"measurement": second.tolist(), "operator": "scanner", "calibrate": False}
        later = run(http, "inversions", request | known)
        assert (later["fit"], later["calibration"]) == ("good", [row])
