"""Waiting for, watching, listing and cancelling jobs."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.formats import samples
from tests.service.calls import (
    BLUR,
    ENDLESS_TRAINING,
    PICTURE,
    QUICK_INVERSION,
    SIGNAL_TRAINING,
    answer,
    deleted,
    metric,
    refusal,
    run,
    running,
    state,
    submit,
)


def test_a_running_training_holds_up_no_inversion_and_can_be_canceled(http):
    training = submit(http, "trainings", ENDLESS_TRAINING)
    try:
        running(http, training)
        run(http, "inversions", QUICK_INVERSION)
        assert state(http, training, wait=0.2)["status"] == "running"
        early = http.get(f"/v1/jobs/{training['id']}/results/mean.npy")
        assert "Wait until it is done" in refusal(early, 409, "no_results")
    finally:
        canceled = answer(http.post(f"/v1/jobs/{training['id']}/cancel"))
    assert (canceled["status"], canceled["done"]) == ("canceled", True)
    # The worker is free again, and the canceled job made no model.
    run(http, "trainings", SIGNAL_TRAINING | {"model": "after-cancel", "steps": 1})
    refusal(http.get("/v1/models/endless"), 404, "unknown_model")


def test_cancelling_leaves_a_finished_job_as_it_is(http):
    job = run(http, "inversions", QUICK_INVERSION)
    assert answer(http.post(f"/v1/jobs/{job['id']}/cancel")) == job


def test_events_follow_a_job_to_its_end(http):
    job = submit(http, "trainings", ENDLESS_TRAINING)
    events = []
    with http.stream("GET", f"/v1/jobs/{job['id']}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in stream.iter_lines():
            if line.startswith("data:"):
                events.append(json.loads(line.removeprefix("data:")))
                if events[-1]["status"] == "running":
                    http.post(f"/v1/jobs/{job['id']}/cancel")
    assert [event["status"] for event in events[-2:]] == ["running", "canceled"]
    assert events[-1] == state(http, job)


def test_fields_keep_their_types_from_start_to_end(http):
    reply = http.post("/v1/inversions", json=QUICK_INVERSION)
    first = answer(reply, 202)
    last = answer(http.get(reply.headers["location"], params={"wait": 100}))
    assert (first["done"], last["done"]) == (False, True)
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in last.items()}


def test_pages_hold_each_job_once_newest_first(http):
    made = [run(http, "inversions", QUICK_INVERSION)["id"] for _ in range(3)]
    listed, after = [], ""
    while len(listed) < 3:
        page = answer(http.get("/v1/jobs", params={"limit": 2, "after": after}))
        listed, after = [*listed, *(job["id"] for job in page["items"])], page["next"]
    assert listed[:3] == made[::-1]


def test_a_request_that_is_sent_again_makes_no_second_job(http):
    def send(request, key="run-1"):
        return http.post("/v1/inversions", json=request, headers={"Idempotency-Key": key})

    with ThreadPoolExecutor(6) as pool:
        jobs = {answer(reply, 202)["id"] for reply in pool.map(send, [QUICK_INVERSION] * 6)}
    assert len(jobs) == 1
    assert answer(send(QUICK_INVERSION, "run-2"), 202)["id"] not in jobs
    assert jobs.pop() in refusal(send(QUICK_INVERSION | {"seed": 1}), 409, "idempotency_conflict")


def test_a_form_that_is_sent_again_uploads_nothing(http):
    def send(picture):
        request = json.dumps(QUICK_INVERSION | {"measurement": "@g"})
        parts = {"g": samples.npy(np.array(picture)), "request": request.encode()}
        return http.post("/v1/inversions", files=parts, headers={"Idempotency-Key": "form"})

    first = answer(send(PICTURE), 202)
    files = answer(http.get("/v1/files"))
    assert answer(send(PICTURE), 202)["id"] == first["id"]
    refusal(send(PICTURE[::-1]), 409, "idempotency_conflict")
    assert answer(http.get("/v1/files")) == files


def test_metrics_count_a_job_even_after_it_is_deleted(http):
    def counts():
        return np.array(
            [
                metric(http, "bpinn_jobs_total", kind="simulation", status="succeeded"),
                metric(http, "bpinn_job_duration_seconds_bucket", kind="simulation", le="300.0"),
                metric(http, "bpinn_job_duration_seconds_count", kind="simulation"),
            ]
        )

    before = counts()
    job = run(http, "simulations", {"truth": PICTURE, "operator": BLUR})
    deleted(http, f"/v1/jobs/{job['id']}")
    assert list(counts() - before) == [1, 1, 1]
    assert metric(http, "bpinn_job_duration_seconds_sum", kind="simulation") > 0
    assert metric(http, "bpinn_processes", role="infer") >= 1
