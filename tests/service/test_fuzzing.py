"""Schemathesis sends what the OpenAPI document allows, and what it does not."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.launching import clean_environment
from tests.service.calls import QUICK_INVERSION, answer, new_dataset, pictures, run, upload

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
EXAMPLES = 15


@pytest.mark.slow
def test_no_request_gets_a_5xx_or_a_reply_outside_the_document(http, service, trained, tmp_path):
    # Things that exist, so that requests get past the first look-up.
    new_dataset(http, "fuzzed", truths=pictures(6))
    http.post("/v1/models/fuzzed/import", content=http.get("/v1/models/tiny/export").content)
    job, file = run(http, "inversions", QUICK_INVERSION)["id"], upload(http, pictures(2))
    common = [f'headers = {{ X-API-Key = "{service.key}" }}', "[parameters]", '"query.wait" = 0']
    known = {"name": "fuzzed", "job_id": job, "file_id": file, "array": "mean", "extension": "npy"}
    # The coverage phase sends 20,000 wrong bodies, which are the same in both rounds.
    rounds = [
        (
            [*(f'"path.{k}" = "{v}"' for k, v in known.items())],
            "/delete$|^DELETE",
            "coverage,fuzzing",
        ),
        ([], "/events$", "fuzzing"),  # Events go on for as long as a fuzzed training does.
    ]
    try:
        for parameters, excluded, phases in rounds:
            (tmp_path / "schemathesis.toml").write_text("\n".join(common + parameters))
            fuzzing = subprocess.run(
                [
                    *(Path(sys.executable).with_name("schemathesis"), "run"),
                    *(f"{service.url}/openapi.json", "--checks", CHECKS, "--seed", "1"),
                    *("--max-examples", str(EXAMPLES), "--exclude-name-regex", excluded),
                    *("--phases", phases, "--suppress-health-check", "all"),
                    *("--generation-database", "none", "--request-timeout", "120"),
                ],
                cwd=tmp_path,
                env=clean_environment(NO_PROXY="127.0.0.1"),
                capture_output=True,
                text=True,
            )
            print(fuzzing.stdout[-600:])
            assert fuzzing.returncode == 0, fuzzing.stdout + fuzzing.stderr
    finally:
        for schedule in answer(http.get("/v1/schedules?limit=1000"))["items"]:
            http.delete(f"/v1/schedules/{schedule['name']}")
        for status in ("queued", "running"):
            for left in answer(http.get(f"/v1/jobs?limit=1000&status={status}"))["items"]:
                http.post(f"/v1/jobs/{left['id']}/cancel")
