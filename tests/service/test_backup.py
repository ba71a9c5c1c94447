"""`bpinn backup`, `restore` and `check`. With --cluster, the records are in PostgreSQL."""

import json
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import delete, text
from typer.testing import CliRunner

from bpinn.cli import backup_commands, cli
from bpinn.errors import LaunchError
from bpinn.launcher.parts import open_backend
from bpinn.launcher.resources import own_folder
from bpinn.launcher.service import running_service
from store.backup import records
from store.blobs import Blobs
from store.tables import File
from tests.launching import idle_gateway
from tests.service.calls import (
    PICTURE,
    QUICK_INVERSION,
    answer,
    deleted,
    flip_a_byte,
    new_key,
    result,
    state,
    submit,
    succeeded,
    upload,
)
from workers.runner import Runner


class Lab:
    """A gateway with no worker, and the commands that look after it."""

    def __init__(self, http, backend, backup):
        self.http, self.backend, self.backup = http, backend, backup
        self.storage = backend.settings.storage

    def command(self, *words, data=None, code=0):
        """What it printed, or why it refused."""
        own = self.backend.settings
        self.backend.database.engine.dispose()
        variables = {"BPINN_DATABASE_URL": None if data else own.database_url}
        ended = CliRunner().invoke(
            cli, [*map(str, words), "--data", str(data or own.data)], env=variables
        )
        if not isinstance(ended.exception, LaunchError | SystemExit | None):
            raise ended.exception
        said = str(ended.exception) if isinstance(ended.exception, LaunchError) else ended.output
        assert ended.exit_code == code, said
        return said

    def waiting_job(self):
        file = upload(self.http, PICTURE)
        return submit(self.http, "inversions", QUICK_INVERSION | {"measurement": file}), file

    def finish(self, job):
        Runner(self.backend, "worker").run(job["id"])
        return result(self.http, succeeded(self.http, job))


@pytest.fixture
def lab(idle, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(backup_commands, "stop_once_on_signals", lambda: None)
    return Lab(*idle(), tmp_path_factory.mktemp("backup"))


def test_a_restore_over_a_used_service_finishes_every_job_of_the_backup(lab):
    (done, _), (waiting, its_file), (running, _) = (lab.waiting_job() for _ in range(3))
    expected, key = lab.finish(done), new_key(lab.http, "confocal")
    lab.backend.attempts.claim(running["id"], "worker")
    assert "4 blobs" in lab.command("backup", lab.backup)

    lab.finish(waiting)
    for path in (f"jobs/{done['id']}", f"files/{its_file}"):
        deleted(lab.http, f"/v1/{path}")
    later = upload(lab.http, PICTURE)
    flip_a_byte(min(lab.storage.glob("files/*/arrays")))
    assert "--force" in lab.command("restore", lab.backup, code=1)
    lab.command("restore", lab.backup, "--force")

    assert "4 blobs. No faults" in lab.command("check")
    assert len(lab.backend.blobs.stored_keys()) == 4
    assert lab.http.get(f"/v1/files/{later}", headers=key).status_code == 404
    for mean in (result(lab.http, done), lab.finish(waiting), lab.finish(running)):
        np.testing.assert_array_equal(mean, expected)


def test_what_is_deleted_during_a_backup_is_in_it_and_is_removed_afterwards(
    lab, monkeypatch, tmp_path
):
    job, file = lab.waiting_job()
    snapshot = records.write_snapshot

    def then_finish_and_delete(*arguments):
        snapshot(*arguments)
        lab.finish(job)
        deleted(lab.http, f"/v1/files/{file}")
        lab.backend.transactions.remove_loose()

    monkeypatch.setattr(records, "write_snapshot", then_finish_and_delete)
    lab.command("backup", lab.backup)
    lab.backend.transactions.remove_loose()
    assert not (lab.storage / "files" / file).exists()

    lab.command("restore", lab.backup, data=tmp_path / "elsewhere")
    with idle_gateway(tmp_path / "elsewhere") as (http, backend):
        assert state(http, job)["status"] == "queued"
        np.testing.assert_array_equal(Lab(http, backend, None).finish(job), result(lab.http, job))


def test_check_names_a_flipped_byte_a_missing_blob_and_a_missing_record(lab):
    (job, flipped), (_, missing), (waiting, unrecorded) = (lab.waiting_job() for _ in range(3))
    lab.finish(job)
    flip_a_byte(lab.storage / f"files/{flipped}/arrays")
    shutil.rmtree(lab.storage / f"files/{missing}")
    (lab.storage / f"results/{job['id']}-1/std.npy").unlink()
    with lab.backend.database.transaction() as session:
        session.execute(delete(File).where(File.id == unrecorded))
    said = lab.command("check", code=1)
    for fault in (
        f"files/{flipped}/arrays does not match its checksum",
        f"files/{missing}/arrays is missing",
        f"std.npy is missing, of the job {job['id']}",
        f"The record of files/{unrecorded} is missing",
        f"the job '{waiting['id']}' needs it",
        "Faults: 5",
    ):
        assert fault in said


@pytest.mark.embedded
def test_a_damaged_database_is_found_and_is_neither_served_nor_backed_up(lab):
    job, _ = lab.waiting_job()
    lab.command("backup", lab.backup)
    with lab.backend.database.transaction() as session:
        session.execute(text("UPDATE jobs SET request = '{'"))
        page = session.scalar(text("SELECT rootpage FROM sqlite_master WHERE name = 'files'"))
    assert f"The record {job['id']} in jobs is damaged" in lab.command("check", code=1)
    with lab.backend.database.file.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))
    assert "The database" in lab.command("check", code=1)
    assert "database" in lab.command("backup", lab.backup, "--update", code=1)
    with pytest.raises(LaunchError, match="Restore a backup"):
        running_service(lab.backend.settings, "127.0.0.1", 0).__enter__()
    lab.command("restore", lab.backup, "--force")
    lab.command("check")


def test_a_damaged_backup_replaces_nothing(lab):
    _, file = lab.waiting_job()
    lab.command("backup", lab.backup)
    later = upload(lab.http, PICTURE)
    flip_a_byte(lab.backup / f"blobs/files/{file}/arrays")
    assert file in lab.command("check", data=lab.backup, code=1)
    assert "Nothing was restored" in lab.command("restore", lab.backup, "--force", code=1)
    answer(lab.http.get(f"/v1/files/{later}"))
    assert "Restored" in lab.command("restore", lab.backup, "--force", "--allow-damage", code=1)
    lab.command("check")  # The service's own copy was sound, and stayed.

    flip_a_byte(next(lab.backup.glob("records-*")))
    assert "records-" in lab.command("restore", lab.backup, "--force", "--allow-damage", code=1)
    (lab.backup / "backup.json").write_text(json.dumps({"format_version": 2}))
    assert "later release" in lab.command("restore", lab.backup, "--force", code=1)
    (lab.backup / "backup.json").unlink()
    assert "unfinished" in lab.command("restore", lab.backup, "--force", code=1)


def test_an_update_copies_what_is_new_and_keeps_a_sound_copy_of_what_is_damaged(lab, monkeypatch):
    kept, dropped = upload(lab.http, PICTURE), upload(lab.http, PICTURE)
    lab.command("backup", lab.backup)
    deleted(lab.http, f"/v1/files/{dropped}")
    new = upload(lab.http, PICTURE)
    flip_a_byte(lab.storage / f"files/{kept}/arrays")
    assert "--update" in lab.command("backup", lab.backup, code=1)

    with monkeypatch.context() as patch:
        patch.setattr(Blobs, "copy_to", lambda *_: signal.default_int_handler(2, None))
        lab.command("backup", lab.backup, "--update", code=130)
    lab.command("check", data=lab.backup)
    lab.command("backup", lab.backup, "--update")
    assert {path.name for path in lab.backup.glob("blobs/files/*")} == {kept, new}
    lab.command("check", data=lab.backup)
    assert f"{kept}/arrays does not match" in lab.command("backup", lab.backup / "full", code=1)


def test_a_restore_needs_a_stopped_service_and_an_interrupted_one_must_be_finished(
    lab, monkeypatch
):
    lab.command("backup", lab.backup)
    with own_folder(lab.backend.settings.data):
        assert "Stop it" in lab.command("restore", lab.backup, "--force", code=1)
    with monkeypatch.context() as patch:
        patch.setattr(records, "replace_records", lambda *_: signal.default_int_handler(2, None))
        lab.command("restore", lab.backup, "--force", code=130)
    with pytest.raises(LaunchError, match="has not finished"):
        open_backend(lab.backend.settings)
    lab.command("restore", lab.backup, "--force")
    lab.command("check")


def test_a_folder_without_a_database_is_not_taken_for_an_empty_service(lab, tmp_path):
    for words in (["check"], ["backup", lab.backup]):
        assert "no bpinn database" in lab.command(*words, data=tmp_path / "typo", code=1)
    assert not (tmp_path / "typo").exists()


def test_an_earlier_releases_data_is_backed_up_and_restored_unmigrated(lab, tmp_path):
    release = Path(__file__).with_name("releases") / "0.1.0"
    shutil.unpack_archive(release / "data.zip", old := tmp_path / "old")
    assert "no checksums yet" in lab.command("check", data=old)
    lab.command("backup", lab.backup, data=old)
    with closing(sqlite3.connect(old / "bpinn.sqlite")) as database:
        assert database.execute("SELECT * FROM alembic_version").fetchall() == [("0003",)]
    lab.command("restore", lab.backup, "--force")
    with lab.backend.database.transaction() as session:
        assert session.scalar(text("SELECT * FROM alembic_version")) == "0003"
    lab.backend.database.migrate()
    expected = json.loads((release / "expected.json").read_text())
    assert result(lab.http, {"id": expected["job"]}).tolist() == expected["arrays"]["mean"]
    lab.finish({"id": expected["queued"]})
