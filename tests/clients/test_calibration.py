"""The verdict and the calibration in the client and on the command line."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from bpinn import ServiceError
from bpinn.client.connection import Connection
from tests.made_up_calibration import OFFSET
from tests.service.calls import answer

PROJECTION = np.tile(np.sqrt(np.clip(64 - (np.arange(40) - 22.5) ** 2, 0, None)), (4, 1))
PROJECTION += np.random.default_rng(0).normal(0, 0.05, PROJECTION.shape)
ABEL = {"kind": "abel", "center": "auto"}
QUICK = ("--operator", ABEL, "--prior", "tikhonov", "--noise", 0.05)


def request_of(http, job_id):
    return answer(http.get(f"/page/jobs/{job_id}"))["request"]


def test_the_client_saves_an_instrument_as_it_was_calibrated(client, http):
    job = client.invert(PROJECTION, operator=ABEL, prior={"kind": "tikhonov"}, calibrate=False)
    assert request_of(http, job["id"])["calibrate"] is False
    assert job["fit"] in ("good", "doubtful", "poor")
    for source in (job, job["id"]):
        saved = client.save_operator("flame", from_job=source)
        assert saved["operator"]["center"] == pytest.approx(22.5, abs=0.1)
    blur = {"kind": "convolution", "psf": np.ones((3, 3)) / 9, "calibration": [OFFSET]}
    assert client.save_operator("flame", blur)["operator"]["calibration"] == [OFFSET]
    with pytest.raises(ServiceError, match="from_job: there is no job"):
        client.save_operator("flame", from_job="nothing")
    http.delete("/v1/operators/flame").raise_for_status()


def test_the_command_line_tells_the_verdict_and_then_what_was_calibrated(bpinn, http, monkeypatch):
    follow = Connection.follow
    found = {"fit": "doubtful", "calibration": [OFFSET, OFFSET | {"name": 'a,"b'}]}
    monkeypatch.setattr(Connection, "follow", lambda *given: follow(*given) | found)
    Path("scans").mkdir()
    np.save("scans/jet.npy", PROJECTION)
    ended = bpinn("invert", "scans", "-o", "out", "--no-calibrate", *QUICK)
    first, second, *_ = ended.output.splitlines()
    assert ended.stdout.startswith("scans/jet.npy -> out/jet (noise_std")
    assert first == "fit: jet.npy: doubtful"
    assert second == "calibrated: jet.npy: line_offset = 1.988 ± 0.012 pixels"
    record = json.loads(Path("out/jet/job.json").read_text())
    assert request_of(http, record["id"])["calibrate"] is False

    # Skipped now, so these come from the folder.
    again = bpinn("invert", "scans", "-o", "out", "--no-calibrate", *QUICK, "--json")
    (outcome,) = json.loads(again.stdout)
    assert outcome == outcome | found | {"skipped": True}
    (row,) = csv.DictReader(io.StringIO(Path("out/summary.csv").read_text("utf-8-sig")))
    names = ("fit", "calibrated_line_offset", "calibrated_line_offset_std", 'calibrated_a,"b')
    assert [row[name] for name in names] == ["doubtful", "1.98765", "0.0123", "1.98765"]


def test_the_command_line_saves_and_lists_instruments(bpinn, http, client):
    np.save("jet.npy", PROJECTION)
    ended = bpinn("invert", "jet.npy", "-o", "out", "--calibrate", *QUICK, "--json")
    assert request_of(http, json.loads(ended.stdout)[0]["job"])["calibrate"] is True
    (saved,) = json.loads(bpinn("operators", "jet", "--from-job", "out/jet", "--json").stdout)
    assert saved["operator"]["center"] == pytest.approx(22.5, abs=0.1)
    assert "Give the name" in bpinn("operators", "--from-job", "out/jet", code=2).stderr
    assert "no job" in bpinn("operators", "jet", "--from-job", "nothing", code=1).stderr
    client.save_operator("jet", {"kind": "identity", "calibration": [OFFSET]})
    for names in ((), ("jet",)):
        assert "line_offset = 1.988 ± 0.012 pixels" in bpinn("operators", *names).stdout
    http.delete("/v1/operators/jet").raise_for_status()
