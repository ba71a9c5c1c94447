"""A stack over several workers, with this test in the place of the broker."""

from collections import Counter

import numpy as np
import pytest
from sqlalchemy import select

from store.attempts import JobLostError
from store.tables import Part
from tests.service.calls import QUICK_INVERSION, answer, pictures, result, state, submit, upload
from workers import result_files, sharing
from workers.runner import Runner

STACK = QUICK_INVERSION | {"measurement": pictures(5), "samples": 2}


@pytest.fixture
def lab(idle, monkeypatch):
    """Runs a job, and calls `helper` with its id when its worker asks for help."""
    http, backend = idle()
    monkeypatch.setattr(sharing, "_SMALL_VALUES", 0)

    def run(request, helper=None):
        monkeypatch.setattr(backend.broker, "present", lambda: Counter(infer=1 + bool(helper)))
        monkeypatch.setattr(backend.broker, "ask_for_help", helper)
        Runner(backend, "owner").run((job := submit(http, "inversions", request))["id"])
        return state(http, job)

    yield http, backend, run
    backend.transactions.remove_loose()
    with backend.database.transaction() as session:
        assert not session.scalars(select(Part)).all()
    assert not list(backend.blobs.folder("parts").glob("*"))


def assert_same(http, job, alone):
    assert job["status"] == "succeeded", job["error"]
    assert (job["results"].keys(), job["warnings"]) == (alone["results"].keys(), alone["warnings"])
    assert job["summary"].items() >= alone["summary"].items()
    for name in alone["results"]:
        np.testing.assert_array_equal(result(http, job, name), result(http, alone, name))


def test_helpers_and_mapped_results_change_no_number(lab, monkeypatch):
    http, backend, run = lab
    alone = run(STACK)
    monkeypatch.setattr(result_files, "_MAPPED_VALUES", 0)
    shared = run(STACK, Runner(backend, "helper").help)
    assert shared["summary"]["slices_by_helpers"] == 4
    assert_same(http, shared, alone)


def test_a_lost_helper_costs_only_time_and_cannot_deliver_late(lab):
    http, backend, run = lab
    taken = []

    def take_and_die(job_id):
        taken.append(backend.parts.take(job_id, "helper")[1])
        backend.attempts.reclaim_from("helper")

    assert_same(http, run(STACK, take_and_die), run(STACK))
    assert not backend.parts.renew(taken[0])
    with pytest.raises(JobLostError), backend.blobs.scratch() as folder:
        backend.parts.deliver(taken[0], folder)


def test_a_fault_in_a_helpers_part_fails_the_job_with_its_cause(lab):
    http, backend, run = lab
    stack = np.array(pictures(5))
    stack[3] = np.nan
    job = run(STACK | {"measurement": upload(http, stack)}, Runner(backend, "helper").help)
    assert "slice 4 holds no measured sample" in job["error"]


def test_a_waiting_job_comes_before_helping(lab):
    http, backend, run = lab
    asked = []

    def help_once(job_id):
        asked.append(job_id)
        if len(asked) == 1:
            submit(http, "inversions", QUICK_INVERSION)
            Runner(backend, "helper").help(job_id)

    assert run(STACK, help_once)["summary"]["slices_by_helpers"] == 1
    assert len(asked) == 2


def test_cancelling_drops_what_helpers_delivered(lab):
    http, backend, run = lab

    def help_then_cancel(job_id):
        Runner(backend, "helper").help(job_id)
        answer(http.post(f"/v1/jobs/{job_id}/cancel"))

    assert run(STACK, help_then_cancel)["status"] == "canceled"
