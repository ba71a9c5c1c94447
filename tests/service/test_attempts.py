"""Leases, attempts and limits, with this test in the place of the workers."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text, update

from store.attempts import JobLostError
from store.errors import ConflictError
from store.jobs import Failure
from store.tables import Job, Record
from tests.service.calls import (
    QUICK_INVERSION,
    TINY_TRAINING,
    answer,
    metric,
    refusal,
    state,
    submit,
)


def expire_leases(backend):
    with backend.database.transaction() as session:
        session.execute(update(Job).values(lease_expires_at=time.time() - 1))
    backend.attempts.reclaim_expired()


def finish(backend, job, figure):
    with backend.blobs.scratch() as folder, backend.attempts.succeeding(job, folder) as (_, row):
        row.summary = {"figure": figure}


def test_only_one_of_many_workers_gets_a_job(idle):
    http, backend = idle()
    job = submit(http, "inversions", QUICK_INVERSION)
    with ThreadPoolExecutor(8) as pool:
        claims = pool.map(lambda n: backend.attempts.claim(job["id"], f"worker-{n}"), range(8))
    assert sum(claim is not None for claim in claims) == 1


def test_a_worker_that_lost_its_lease_can_change_nothing(idle):
    http, backend = idle()
    job, attempts = submit(http, "inversions", QUICK_INVERSION), backend.attempts
    slow = attempts.claim(job["id"], "slow")
    attempts.reclaim_expired()
    assert attempts.renew(slow, 0.5, "Half")
    expire_leases(backend)
    quick = attempts.claim(job["id"], "quick")

    assert not attempts.renew(slow, 0.9, "Nearly")
    with pytest.raises(JobLostError):
        finish(backend, slow, 1)
    with pytest.raises(JobLostError):
        attempts.fail(slow, Failure("broken", "It broke"))
    finish(backend, quick, 2)
    assert state(http, job)["summary"] == {"figure": 2}
    assert [path.name for path in backend.blobs.folder("results").iterdir()] == [f"{job['id']}-2"]


def test_a_job_fails_after_losing_three_workers_but_a_planned_stop_is_free(idle):
    http, backend = idle()
    job, statuses = submit(http, "inversions", QUICK_INVERSION), []
    for _ in range(3):
        backend.attempts.claim(job["id"], "stopped")
        backend.attempts.release("stopped")
        backend.attempts.claim(job["id"], "killed")
        expire_leases(backend)
        statuses.append(state(http, job)["status"])
    assert statuses == ["queued", "queued", "failed"]
    assert "memory" in state(http, job)["error"]
    assert metric(http, "bpinn_jobs_total", kind="inversion", status="failed") == 1


def test_work_that_never_reports_is_stopped_by_force(tmp_path):
    script = """
import sys, time
from pathlib import Path
from types import SimpleNamespace as Fake
from workers.lease import Lease
with Lease(lambda *_: False, Fake(id="1", message=""), Path(sys.argv[1])):
    time.sleep(600)
"""
    (scratch := tmp_path / "scratch").mkdir()
    ended = subprocess.run([sys.executable, "-c", script, scratch], capture_output=True, timeout=60)
    assert b"did not stop" in ended.stderr
    assert not scratch.exists()


def test_a_full_queue_answers_429_and_leaves_the_other_open(idle):
    http, _ = idle(max_queued_jobs=3)

    def send(n):
        return http.post(
            "/v1/inversions", json=QUICK_INVERSION, headers={"Idempotency-Key": f"{n}"}
        )

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(send, range(6)))
    statuses = [reply.status_code for reply in replies]
    assert sorted(statuses) == [202] * 3 + [429] * 3
    refused = replies[statuses.index(429)]
    assert "BPINN_MAX_QUEUED_JOBS" in refusal(refused, 429, "queue_full")
    assert int(refused.headers["retry-after"]) > 0
    assert metric(http, "bpinn_queue_depth", queue="infer") == 3
    assert metric(http, "bpinn_queue_age_seconds", queue="infer") > 0

    submit(http, "trainings", TINY_TRAINING | {"model": "other"})
    accepted = answer(send(statuses.index(202)), 202)
    http.post(f"/v1/jobs/{accepted['id']}/cancel")
    answer(send(statuses.index(429)), 202)


def test_readiness_names_the_part_that_is_missing(idle):
    http, _ = idle()
    assert "broker" in refusal(http.get("/readyz"), 503, "not_ready")
    assert metric(http, "bpinn_broker_up") == 0
    answer(http.get("/healthz"))


def test_storage_that_is_nearly_full_takes_nothing_more(idle):
    http, backend = idle(min_free_bytes=1 << 60)
    refusal(http.post("/v1/files", content=b"1 2 3"), 507, "storage_full")
    refusal(http.post("/v1/inversions", json=QUICK_INVERSION), 507, "storage_full")
    refusal(http.get("/readyz"), 503, "storage_full")
    assert not any(backend.blobs.folder("scratch").iterdir())


def test_the_migrations_make_the_tables_and_refuse_a_later_database(idle):
    _, backend = idle()
    with backend.database.engine.begin() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Record.metadata) == []
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConflictError, match="later release"):
        backend.database.migrate()
