"""What a lab does over weeks, on real services: nightly training, backups, a second service."""

import itertools
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from store.backend import Backend
from store.settings import Settings
from tests.launching import BPINN, Served, clean_environment, wait_for
from tests.service.calls import (
    PICTURE,
    QUICK_INVERSION,
    SIGNAL_BLUR,
    add_items,
    answer,
    deleted,
    new_dataset,
    new_schedule,
    result,
    run,
    signals,
    submit,
    succeeded,
    upload,
)

pytestmark = pytest.mark.slow
PARIS = ZoneInfo("Europe/Paris")


def last_sunday(year, month):
    noon = datetime(year, month, 31, 12, tzinfo=UTC)
    return noon - timedelta(days=noon.isoweekday() % 7)


@pytest.mark.embedded
def test_a_nightly_schedule_trains_once_a_night_across_both_changes_of_clocks(
    service, http, monkeypatch
):
    for name, value in service.variables().items():
        monkeypatch.setenv(name, value)
    schedules, seeds = Backend(Settings()).schedules, itertools.count()
    new_dataset(http, "paris")
    nightly = {"timezone": PARIS.key, "training": {"operator": SIGNAL_BLUR}}
    answer(new_schedule(http, "paris", "30 2 * * *", **nightly), 201)

    def nights_from(noon):
        """This test is the scheduler's clock, and it ticks every five minutes for two days."""
        schedules.fire_due(noon.timestamp())  # The runs missed until then find nothing new.
        started = []
        for now in (noon + timedelta(minutes=minutes) for minutes in range(0, 2 * 1440, 5)):
            if (now.hour, now.minute) == (12, 0):
                add_items(http, "paris", truths=signals(4, seed=next(seeds)))
            schedules.fire_due(now.timestamp())
            if (schedule := schedules.get("paris")).last_run_at == now.timestamp() and now > noon:
                assert schedule.last_outcome == "started"
                succeeded(http, {"id": schedule.last_job})
                started.append(f"{now.astimezone(PARIS):%a %H:%M %Z}")
        return started

    try:
        year, day = datetime.now(UTC).year + 1, timedelta(days=1)
        assert nights_from(last_sunday(year, 3) - day) == ["Sun 03:00 CEST", "Mon 02:30 CEST"]
        assert nights_from(last_sunday(year, 10) - day) == ["Sun 02:30 CEST", "Mon 02:30 CET"]
        assert len(answer(http.get("/v1/models/paris"))["versions"]) == 4
    finally:
        deleted(http, "/v1/schedules/paris")


def bpinn(*words, **variables):
    command = [*BPINN, *map(str, words)]
    ended = subprocess.run(command, env=clean_environment(**variables), capture_output=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr


def backup_under_load(service, http, folder):
    """The jobs that were accepted before it. Their clients delete each input when it is done."""
    accepted, backed_up = [], threading.Event()

    def be_a_client():
        while not backed_up.is_set():
            files = [upload(http, PICTURE) for _ in range(4)]
            jobs = [submit(http, "inversions", QUICK_INVERSION | {"measurement": f}) for f in files]
            accepted.extend(jobs)
            for job, file in zip(jobs, files, strict=True):
                succeeded(http, job)
                deleted(http, f"/v1/files/{file}")

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(be_a_client) for _ in range(3)]
        try:
            wait_for(lambda: len(accepted) >= 24)
            before = list(accepted)
            bpinn("backup", folder, **service.variables())
        finally:
            backed_up.set()
        for client in clients:
            client.result()
    return before


def test_a_second_service_takes_a_model_and_then_a_backup_made_under_load(
    service, http, trained, tmp_path
):
    by_model = {"measurement": PICTURE, "model": "tiny"}
    original = run(http, "inversions", by_model)
    with Served(data := tmp_path / "data") as second, second.http() as there:
        answer(
            there.post(
                "/v1/models/tiny/import", content=http.get("/v1/models/tiny/export").content
            ),
            201,
        )
        copy = run(there, "inversions", by_model)
        for array in ("mean", "std"):
            np.testing.assert_array_equal(result(there, copy, array), result(http, original, array))
        second.stop_all(signal.SIGKILL)
    assert (data / "bpinn.sqlite-wal").stat().st_size > 0

    accepted = backup_under_load(service, http, tmp_path / "backup")
    bpinn("restore", tmp_path / "backup", "--data", data, "--force")
    with Served(data) as restored, restored.http() as there:
        expected = result(http, accepted[0])
        for job in accepted:
            np.testing.assert_array_equal(result(there, succeeded(there, job)), expected)
        assert there.get(f"/v1/jobs/{copy['id']}").status_code == 404
        bpinn("check", "--data", data)
