"""When a schedule fires, with this test as the clock."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from store.schedules import next_run
from tests.service.calls import add_items, answer, new_dataset, new_schedule, pictures, refusal

DAY = 24 * 3600


def test_missed_runs_and_many_schedulers_make_one_job(idle):
    http, backend = idle()
    new_dataset(http, "cells")
    answer(new_schedule(http, "cells", "* * * * *"), 201)

    def fire(days):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(backend.schedules.fire_due, [time.time() + days * DAY] * 4))
        jobs = answer(http.get("/v1/jobs"))["items"]
        return answer(http.get("/v1/schedules/cells"))["last_outcome"], jobs

    assert fire(-1) == ("", [])
    assert fire(1) == ("empty_dataset", [])
    add_items(http, "cells", truths=pictures(6))
    outcome, (job,) = fire(2)
    assert (outcome, job["schedule"]) == ("started", "cells")
    assert fire(3) == ("still_running", [job])
    http.post(f"/v1/jobs/{job['id']}/cancel")
    outcome, jobs = fire(4)
    assert (outcome, len(jobs)) == ("started", 2)


def _seconds(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("2027-01-10T12:00", "2027-01-11T01:30"),
        ("2027-07-10T12:00", "2027-07-11T00:30"),
        # 02:30 does not exist on this day, so it runs at 03:00.
        ("2027-03-27T12:00", "2027-03-28T01:00"),
        # 02:30 comes twice on this day, and it runs at the first alone.
        ("2027-10-31T00:30", "2027-11-01T01:30"),
        ("2027-10-31T01:10", "2027-11-01T01:30"),
    ],
)
def test_half_past_two_in_paris(after, expected):
    assert next_run("30 2 * * *", "Europe/Paris", _seconds(after)) == _seconds(expected)


def test_a_bad_schedule(idle):
    http, _ = idle()
    new_dataset(http, "cells")
    daily = "0 0 * * *"
    for cron, fields, code, named in [
        ("daily", {}, "invalid_cron", "cron: "),
        ("0 0 31 2 *", {}, "invalid_cron", "cron: "),
        (daily, {"timezone": "Paris"}, "invalid_timezone", "'Paris'"),
        (daily, {"timezone": "Europe"}, "invalid_timezone", "'Europe'"),
        (daily, {"training": {"dataset": "x"}}, "unknown_dataset", "training.dataset: "),
        (daily, {"training": {"operator": "x"}}, "unknown_operator", "training.operator: "),
    ]:
        assert named in refusal(new_schedule(http, "cells", cron, **fields), 422, code)
    assert answer(http.get("/v1/schedules"))["items"] == []
