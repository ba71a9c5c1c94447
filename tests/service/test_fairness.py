"""Which job runs next, and for how long."""

import time

import numpy as np
import pytest
import torch
from sqlalchemy import update

from store.tables import Job
from tests.service.calls import (
    ENDLESS_INVERSION,
    QUICK_INVERSION,
    answer,
    new_key,
    pictures,
    refusal,
    run,
    running,
    state,
    submit,
    upload,
)
from workers import runner
from workers.runner import Runner


def send(http, key, count, request=QUICK_INVERSION):
    return [
        answer(http.post("/v1/inversions", json=request, headers=key), 202) for _ in range(count)
    ]


def work_through(backend, count, seconds):
    """Play one worker, whose jobs take so many seconds by their owner. Returns the owners."""
    owners = ""
    for _ in range(count):
        job = backend.attempts.claim_next("quick", "worker")
        with backend.database.transaction() as session:
            started = time.time() - seconds[job.owner]
            session.execute(update(Job).where(Job.id == job.id).values(started_at=started))
        backend.attempts.skip(job, "Done", {})
        owners += job.owner
    return owners


def test_keys_get_equal_time_and_an_idle_key_saves_none_up(idle):
    http, backend = idle()
    a, b = new_key(http, "a"), new_key(http, "b")
    seconds = {"a": 330, "b": 100}
    send(http, a, 8)
    assert work_through(backend, 3, seconds) == "aaa"
    send(http, b, 9)
    assert work_through(backend, 9, seconds) == "abbbbabbb"


def test_free_workers_go_to_the_key_that_has_fewest(idle):
    http, backend = idle()
    send(http, new_key(http, "a"), 4)
    send(http, new_key(http, "b"), 2)
    claims = (backend.attempts.claim_next("quick", f"worker-{n}") for n in range(6))
    assert "".join(job.owner for job in claims) == "ababaa"
    assert backend.attempts.claim_next("quick", "spare") is None


def test_one_keys_batch_does_not_fill_the_queue_for_another(idle):
    http, _ = idle(max_queued_jobs=2)
    send(http, {}, 2)
    refusal(http.post("/v1/inversions", json=QUICK_INVERSION), 429, "queue_full")
    send(http, new_key(http, "other"), 2)


def test_a_small_job_passes_a_larger_one_and_a_slow_one_is_not_quick(idle):
    http, backend = idle()
    larger = QUICK_INVERSION | {"measurement": upload(http, np.ones((512, 512)))}
    jobs = [submit(http, "inversions", r) for r in (ENDLESS_INVERSION, larger, QUICK_INVERSION)]
    claims = [backend.attempts.claim_next(q, "worker") for q in ("quick", "quick", "infer")]
    assert [job.id for job in claims] == [job["id"] for job in reversed(jobs)]


def test_a_job_that_only_looked_quick_gives_way_to_a_smaller_one(idle, monkeypatch):
    http, backend = idle()
    monkeypatch.setattr(runner, "_QUICK_SECONDS", 0)
    monkeypatch.setattr("store.queues.QUICK_WORK", float("inf"))
    slow, worker = submit(http, "inversions", ENDLESS_INVERSION), Runner(backend, "w", "quick")
    claimed = backend.attempts.claim(
        twin := submit(http, "inversions", ENDLESS_INVERSION)["id"], "w"
    )
    time.sleep(0.3)
    assert not backend.attempts.give_way(claimed), "one of its own size is no reason"
    backend.jobs.cancel(twin)

    small = submit(http, "inversions", QUICK_INVERSION)
    worker.run(slow["id"])
    worker.run_next("quick")
    assert [state(http, job)["status"] for job in (slow, small)] == ["queued", "succeeded"]
    again = backend.attempts.claim_next("infer", "other")
    assert (again.id, again.lost_attempts) == (slow["id"], 0)


@pytest.mark.embedded
def test_a_quick_job_runs_beside_slow_ones_on_one_machine(http):
    slow = [submit(http, "inversions", ENDLESS_INVERSION) for _ in range(2)]
    try:
        running(http, slow[0])
        run(http, "inversions", QUICK_INVERSION)
        assert [state(http, job)["status"] for job in slow] == ["running", "queued"]
    finally:
        for job in reversed(slow):
            http.post(f"/v1/jobs/{job['id']}/cancel")


def test_an_inversion_ends_at_its_time_limit(idle):
    http, backend = idle(max_inversion_seconds=0.5)
    job = submit(http, "inversions", ENDLESS_INVERSION)
    Runner(backend, "worker").run(job["id"])
    assert "0.5 seconds (BPINN_MAX_INVERSION_SECONDS)" in state(http, job)["error"]
    longer = ENDLESS_INVERSION | {"measurement": pictures(16, size=64)}
    assert "at least" in refusal(http.post("/v1/inversions", json=longer), 413, "too_much_work")


def test_only_a_small_job_is_held_to_one_thread(idle, monkeypatch):
    http, backend = idle()
    threads = []
    monkeypatch.setitem(runner._RUN, "inversion", lambda _: threads.append(torch.get_num_threads()))
    torch.set_num_threads(2)
    try:
        for request in (QUICK_INVERSION, ENDLESS_INVERSION):
            Runner(backend, "worker").run(submit(http, "inversions", request)["id"])
    finally:
        torch.set_num_threads(1)
    assert threads == [1, 2]
