"""Processes that hang, or are stopped, are replaced."""

import subprocess
import sys

import psutil
import pytest

from tests.launching import Served, is_running, pool_process, wait_for
from tests.service.calls import ENDLESS_INVERSION, QUICK_INVERSION, run, running, state, submit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def complaint_of(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    return ended.stdout, ended.stderr


def test_work_that_waits_for_ever_ends_its_process_and_slow_work_does_not(tmp_path):
    script = """
import sys, threading, time
from pathlib import Path
from types import SimpleNamespace as Fake
from workers.lease import Lease
with Lease(lambda *_: True, Fake(id="1", message=""), Path(sys.argv[1]), stall_seconds=0.4):
    for _ in range(30):
        time.sleep(0.04)
    print("slow work went on", flush=True)
    threading.Event().wait()
"""
    printed, logged = complaint_of(script, tmp_path)
    assert ("went on" in printed, "The work hangs" in logged) == (True, True)


def test_a_call_that_keeps_the_interpreter_lock_ends_its_process():
    script = """
import ctypes
from types import SimpleNamespace as Fake
from store import watchdog
watchdog._LEAST_HUNG_SECONDS = 0
watchdog.postpone_exit(Fake(lease_seconds=0.2))
ctypes.PyDLL(None).sleep(600)
"""
    assert "Timeout" in complaint_of(script)[1]


@pytest.mark.slow
@pytest.mark.embedded
def test_the_launcher_replaces_whatever_is_stopped(tmp_path):
    with Served(tmp_path / "data", BPINN_LEASE_SECONDS="3") as service, service.http() as http:
        job = running(http, submit(http, "inversions", ENDLESS_INVERSION))
        worker = service.child("infer")
        broker = next(p for p in service.descendants() if p.name().endswith("-server"))
        stopped = [worker, pool_process(worker), broker]
        stopped += [service.child("scheduler"), service.child("gateway")]
        for process in stopped:
            process.suspend()
        wait_for(lambda: not any(map(is_running, stopped)))
        with service.http() as again:
            wait_for(lambda: state(again, job)["attempt"] == 2)
            run(again, "inversions", QUICK_INVERSION)


@pytest.mark.cluster
def test_the_two_processes_of_a_worker_watch_each_other(service, http):
    first, second = (psutil.Process(service.processes[n].pid) for n in service.named("infer"))
    stopped = [pool_process(first), second]
    orphan, children_before = pool_process(second), set(first.children())
    for process in stopped:
        process.suspend()
    wait_for(lambda: not any(map(is_running, [*stopped, orphan])))
    # As the container's restart policy would.
    service.kill(name := service.named("infer")[1])
    wait_for(lambda: set(filter(is_running, first.children())) - children_before)
    service.start(name)
    run(http, "inversions", QUICK_INVERSION)
