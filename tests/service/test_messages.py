"""Refusals reach the page too, where a route or a count of seconds would mean nothing."""

import pytest

from store.durations import duration_text
from tests.service.calls import QUICK_INVERSION, TINY_TRAINING, new_dataset, submit


def test_no_refusal_names_a_route_or_a_week_in_seconds(idle):
    http, _ = idle()
    new_dataset(http, "cells")
    job = submit(http, "inversions", QUICK_INVERSION)
    collections = ("files", "models", "operators", "datasets", "schedules")
    replies = [
        *(http.get(f"/v1/{collection}/none") for collection in collections),
        http.delete("/v1/keys/none"),
        http.post("/v1/datasets", json={"name": "cells"}),
        http.post("/v1/models/m/import", content=b"no zip"),
        http.get(f"/v1/jobs/{job['id']}/results/mean.tif"),
    ]
    assert [detail for one in replies if "/v1/" in (detail := one.json()["detail"])] == []
    training = TINY_TRAINING | {"model": "m", "steps": None, "budget_seconds": 1e9}
    assert "the limit is 7 days" in http.post("/v1/trainings", json=training).json()["detail"]


@pytest.mark.parametrize(
    ("seconds", "text"), [(86400, "1 day"), (5400, "90 minutes"), (0.5, "0.5 seconds")]
)
def test_a_limit_of_time(seconds, text):
    assert duration_text(seconds) == text
