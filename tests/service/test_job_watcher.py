"""Waiting requests share one look at the database, and hear of a job's end through the broker."""

import asyncio
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

from app import job_watcher
from app.pacing import PaceRequests
from bpinn.launcher.queue_server import server_program
from tests.launching import idle_gateway, wait_for
from tests.service.calls import QUICK_INVERSION, answer, refusal, state, submit
from workers.runner import Runner


def recorded(monkeypatch, jobs, method):
    """The arguments of each call that has returned."""
    calls, original = [], getattr(jobs, method)
    monkeypatch.setattr(jobs, method, lambda one: (original(one), calls.append(one))[0])
    return calls


def watches(http):
    return sum(map(len, list(http.app.state.job_watcher._waiting.values())))


def test_a_worker_wakes_the_waiters_though_the_broker_came_up_late(monkeypatch):
    monkeypatch.setattr(job_watcher, "_PAUSE_SECONDS", 1000)
    with (
        tempfile.TemporaryDirectory() as folder,  # A socket's path must be short.
        idle_gateway(Path(folder)) as (http, backend),
        http,
        ThreadPoolExecutor() as pool,
    ):
        job, socket = submit(http, "inversions", QUICK_INVERSION), Path(folder, "broker")
        looks = recorded(monkeypatch, backend.jobs, "changed")
        command = [server_program(), "--port", "0", "--unixsocket", socket, "--save", ""]
        broker = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        try:
            wait_for(socket.exists)
            wait_for(redis.Redis(unix_socket_path=str(socket)).pubsub_channels)
            waiter = pool.submit(state, http, job, wait=120)
            wait_for(lambda: looks)
            Runner(backend, "worker").run(job["id"])
            assert waiter.result(60)["status"] == "succeeded"
            assert (len(looks), watches(http)) == (2, 0)
        finally:
            broker.kill()
            broker.wait()


def test_many_waiters_cost_one_look_at_a_time(idle, monkeypatch):
    http, backend = idle()
    jobs = [submit(http, "inversions", QUICK_INVERSION) for _ in range(3)]
    reads, looks = (recorded(monkeypatch, backend.jobs, name) for name in ("get", "changed"))
    with http, ThreadPoolExecutor(60) as pool:
        waiters = [pool.submit(state, http, job, wait=120) for job in jobs * 20]
        wait_for(lambda: watches(http) == 60)
        before = len(looks)
        wait_for(lambda: len(looks) > before + 2)
        assert (len(reads), len(looks[-1])) == (0, 3)
        for job in jobs:
            answer(http.post(f"/v1/jobs/{job['id']}/cancel"))
        assert {waiter.result(60)["status"] for waiter in waiters} == {"canceled"}


@pytest.mark.parametrize("deletes", [False, True])
def test_a_wait_ends_with_the_latest_state_or_the_deletion(idle, monkeypatch, deletes):
    http, backend = idle()
    job, changed = submit(http, "inversions", QUICK_INVERSION), backend.jobs.changed

    def after_a_change(seen):
        monkeypatch.undo()
        backend.attempts.claim(job["id"], "worker")
        if deletes:
            backend.jobs.delete(backend.jobs.cancel(job["id"]).id)
        return changed(seen)

    monkeypatch.setattr(backend.jobs, "changed", after_a_change)
    reply = http.get(f"/v1/jobs/{job['id']}?wait=1")
    if deletes:
        refusal(reply, 404, "unknown_job")
    else:
        assert answer(reply)["status"] == "running"


def test_a_probe_passes_a_burst_of_other_requests():
    started = []

    async def app(scope, *_):
        started.append(scope["path"])

    async def burst():
        paced, paths = PaceRequests(app), [*(f"/v1/jobs/{n}" for n in range(50)), "/healthz"]
        await asyncio.gather(*(paced({"type": "http", "path": p}, None, None) for p in paths))
        assert started == [paths[-1], *paths[:-1]]

    asyncio.run(burst())
