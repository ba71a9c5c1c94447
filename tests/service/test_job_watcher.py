"""A waiting request hears of its job's end through the broker."""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import redis

from app.routes import jobs
from bpinn.launcher.queue_server import server_program
from tests.launching import idle_gateway, wait_for
from tests.service.calls import QUICK_INVERSION, state, submit
from workers.runner import Runner


def test_a_worker_wakes_the_waiters_though_the_broker_came_up_late(monkeypatch):
    monkeypatch.setattr(jobs, "_PAUSE_SECONDS", 1000)
    with (
        tempfile.TemporaryDirectory() as folder,  # A socket's path must be short.
        idle_gateway(Path(folder)) as (http, backend),
        http,
        ThreadPoolExecutor() as pool,
    ):
        job, socket = submit(http, "inversions", QUICK_INVERSION), Path(folder, "broker")
        looks, get = [], backend.jobs.get
        monkeypatch.setattr(backend.jobs, "get", lambda one: looks.append(row := get(one)) or row)
        command = [server_program(), "--port", "0", "--unixsocket", socket, "--save", ""]
        broker = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        try:
            wait_for(socket.exists)
            wait_for(redis.Redis(unix_socket_path=str(socket)).pubsub_channels)
            waiters = [pool.submit(state, http, job, wait=120) for _ in range(2)]
            wait_for(lambda: len(looks) == 4)
            Runner(backend, "worker").run(job["id"])
            assert [waiter.result(60)["status"] for waiter in waiters] == ["succeeded"] * 2
            assert len(looks) == 6
            assert not http.app.state.job_watcher._waiting
        finally:
            broker.kill()
            broker.wait()
