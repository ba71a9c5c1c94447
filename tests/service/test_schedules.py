"""When a schedule fires, with this test as the clock."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from models.training.validation.comparison import Comparison
from store.jobs import Failure
from store.schedules import next_run
from tests.service.calls import (
    SIGNAL_TRAINING,
    add_items,
    answer,
    new_dataset,
    new_schedule,
    pictures,
    refusal,
    signals,
    submit,
)
from workers.runner import Runner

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


def test_a_schedule_is_edited_paused_and_run_and_tells_what_came_of_it(idle):
    http, backend = idle()
    new_dataset(http, "cells")
    path, made = "/v1/schedules/cells", answer(new_schedule(http, "cells", "0 3 * * *"), 201)
    edited = answer(http.post(path, json={"timezone": "Asia/Tokyo"}))
    assert (edited["training"], edited["next_run_at"][11:16]) == (made["training"], "18:00")
    refusal(http.post(path, json={"timezone": "UTC", "cron": "never"}), 422, "invalid_cron")
    assert answer(http.get(path)) == edited

    assert answer(http.post(f"{path}/pause"))["next_run_at"] == ""
    backend.schedules.fire_due(time.time() + 9 * DAY)
    assert answer(new_schedule(http, "cells", "0 3 * * *"), 201)["paused"]
    for _ in range(2):
        assert answer(http.post(f"{path}/run"))["outcome"] == "empty_dataset"
    add_items(http, "cells", truths=pictures(6))
    run = answer(http.post(f"{path}/run"))
    assert run["outcome"] == "queued"
    failure = Failure("melted", "The disk melted.")
    backend.attempts.fail(backend.attempts.claim(run["job"], "worker"), failure)
    http.delete(f"/v1/jobs/{run['job']}")
    resumed = answer(http.post(f"{path}/resume"))
    assert (resumed["last_job_outcome"], resumed["last_job_reason"]) == (
        "failed",
        "The disk melted.",
    )
    assert resumed["next_run_at"][11:16] == "03:00"
    runs = answer(http.get(f"{path}/runs"))["items"]
    assert [(one["outcome"], one["error_code"], one["repeats"]) for one in runs] == [
        ("failed", "melted", 1),
        ("empty_dataset", "", 2),
    ]


def test_a_rollback_holds_until_it_is_lifted(idle, monkeypatch):
    http, backend = idle()
    new_dataset(http, "cells", truths=signals(16))
    training = SIGNAL_TRAINING | {"model": "cells", "dataset": "cells", "steps": 1}
    model = "/v1/models/cells"
    for _ in range(2):
        Runner(backend, "worker").run(submit(http, "trainings", training)["id"])
    report = answer(http.get(f"{model}/versions/2"))["report"]
    compared = report["comparison"]["figures"]
    assert compared["items"] == report["compared_items"] == report["held_out_items"] >= 3
    ratio = compared["against_rmse"] / compared["rmse"]
    assert compared["gain_db"] == pytest.approx(20 * math.log10(ratio), abs=1e-9)
    assert answer(http.post(f"{model}/current", json={"version": 1}))["held"]
    answer(new_schedule(http, "cells", "0 3 * * *", training=training), 201)
    monkeypatch.setattr("workers.training.compare", lambda *_: Comparison(True, "It is better."))

    def after_a_run(seed):
        add_items(http, "cells", truths=signals(2, seed))
        Runner(backend, "worker").run(answer(http.post("/v1/schedules/cells/run"))["job"])
        run = answer(http.get("/v1/schedules/cells/runs"))["items"][0]
        return answer(http.get(model))["current"], run["outcome"], run["reason"]

    held = "It made cells@3. The rollback to cells@1 holds until it is lifted. It is better."
    assert after_a_run(1) == (1, "not_promoted", held)
    assert http.delete(f"{model}/hold").status_code == 204
    assert after_a_run(2) == (4, "promoted", "It made cells@4. It is better.")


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
