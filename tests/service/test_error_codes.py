"""Every way in which a job can fail has a code."""

import errno
import time

import pytest

from bpinn import ServiceError
from bpinn.client.job import require_success
from models.common.errors import DivergedError, InputError
from store.errors import DamagedError
from tests.service.calls import QUICK_INVERSION, answer, state, submit
from workers import runner
from workers.runner import Runner


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (InputError("pairs_do_not_match", "dataset: they differ."), "pairs_do_not_match"),
        (DamagedError("damaged_blob", "It is damaged."), "damaged_blob"),
        (DivergedError("It diverged."), "diverged"),
        (OSError(errno.ENOSPC, "No space left on device"), "storage_full"),
        (OSError(errno.EIO, "Input/output error"), "storage_failed"),
        (MemoryError(), "out_of_memory"),
        (KeyError("x"), "internal_error"),
    ],
)
def test_what_a_worker_meets(idle, monkeypatch, error, code):
    def fail(_):
        raise error

    http, backend = idle()
    monkeypatch.setitem(runner._RUN, "inversion", fail)
    job = submit(http, "inversions", QUICK_INVERSION)
    assert job["error_code"] == ""
    Runner(backend, "worker").run(job["id"])
    with pytest.raises(ServiceError) as raised:
        require_success(state(http, job))
    assert (raised.value.code, raised.value.error_code) == ("failed", code)


def test_the_time_limit_a_lost_worker_and_a_cancellation(idle, monkeypatch):
    http, backend = idle(max_inversion_seconds=0.1)
    slow, lost, canceled = (submit(http, "inversions", QUICK_INVERSION) for _ in range(3))

    def endless(work):
        while True:
            work.progress(0, "Working")
            time.sleep(0.02)

    monkeypatch.setitem(runner._RUN, "inversion", endless)
    Runner(backend, "worker").run(slow["id"])
    for _ in range(3):
        backend.attempts.claim(lost["id"], "worker")
        backend.attempts.reclaim_from("worker")
    answer(http.post(f"/v1/jobs/{canceled['id']}/cancel"))
    codes = [state(http, job)["error_code"] for job in (slow, lost, canceled)]
    assert codes == ["time_limit", "worker_lost", ""]
