"""`bpinn invert`: a job for each file, of which one may fail without stopping the others."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import typer

from bpinn.cli.connecting import SERVICE_FAULTS
from bpinn.cli.documents import Json
from bpinn.cli.exits import FAILED
from bpinn.cli.terminal import Bars, figures, note, progress_bars, say, say_json, warn
from bpinn.client.connection import Connection
from bpinn.client.job import Job, Remark, require_success
from bpinn.client.saving import save_results
from bpinn.client.uploads import Uploads
from bpinn.errors import ServiceError

_JOBS_AHEAD = 4
"""Enough to keep a few workers busy, and few enough to leave other users their turn."""


@dataclass
class Outcome:
    """What --json prints for each file. No field ever changes its type."""

    input: str
    folder: str
    status: str = "canceled"
    job: str = ""
    code: str = ""
    error: str = ""
    files: list[str] = field(default_factory=list)
    summary: Json = field(default_factory=dict)
    warnings: list[Remark] = field(default_factory=list)


def destinations(files: list[Path], output: Path) -> dict[Path, Path]:
    """The folder for each file's results."""
    folders = {file: output / (file.stem if file.stem.strip(".") else file.name) for file in files}
    owners: dict[str, Path] = {}
    for file, folder in folders.items():
        # macOS and Windows take Cell and cell for one folder.
        if (other := owners.setdefault(folder.name.casefold(), file)) != file:
            raise typer.BadParameter(
                f"{other} and {file} would both be written to {folder}. "
                "Invert them with an --output each."
            )
    return folders


def invert_files(
    connection: Connection,
    folders: dict[Path, Path],
    reading: Json,
    fields: Json,
    formats: list[str],
    as_json: bool,
) -> None:
    outcomes = [Outcome(str(file), str(folder)) for file, folder in folders.items()]
    try:
        # Before the work, so that none is done for a folder that cannot be written to.
        next(iter(folders.values())).parent.mkdir(parents=True, exist_ok=True)
        with progress_bars(len(outcomes)) as bars:
            uploads = Uploads(connection, bars.uploading)
            request = uploads.request(fields)
            _Batch(connection, bars, request, reading, formats, quiet=as_json).run(outcomes)
    except (ServiceError, OSError, ValueError) as error:
        for outcome in outcomes:
            if outcome.status == "canceled" and not outcome.error:
                _record(outcome, error)
        raise
    finally:
        if as_json:
            say_json([asdict(outcome) for outcome in outcomes])
    if failures := sum(outcome.status != "succeeded" for outcome in outcomes):
        if len(outcomes) > 1:
            note(f"bpinn: {failures} of {len(outcomes)} files failed.")
        raise typer.Exit(FAILED)


@dataclass
class _Batch:
    connection: Connection
    bars: Bars
    request: Json
    reading: Json
    formats: list[str]
    quiet: bool
    _started: deque[tuple[Outcome, Job]] = field(default_factory=deque)

    def run(self, outcomes: list[Outcome]) -> None:
        try:
            for outcome in outcomes:
                with self._failing_alone(outcome):
                    self._started.append((outcome, self._start(outcome)))
                if len(self._started) == _JOBS_AHEAD:
                    self._finish_oldest()
            while self._started:
                self._finish_oldest()
        finally:
            # Newest first, or each would start as the one before it stops.
            for _, job in reversed(self._started):
                self.connection.cancel(job)

    def _start(self, outcome: Outcome) -> Job:
        uploads = Uploads(self.connection, self.bars.uploading)
        own = uploads.request({"measurement": {"file": Path(outcome.input), **self.reading}})
        outcome.warnings = uploads.warnings
        request = _with_own_file(self.request, own["measurement"]["file"]) | own
        job = self.connection.submit("inversions", request)
        outcome.job = job["id"]
        return job

    def _finish_oldest(self) -> None:
        outcome, job = self._started[0]
        with self._failing_alone(outcome):
            job = self.connection.follow(job, partial(self.bars.working, Path(outcome.input).name))
            require_success(job)
            outcome.warnings = job["warnings"]
            saved = save_results(self.connection, job, Path(outcome.folder), self.formats)
            outcome.status, outcome.summary = "succeeded", job["summary"]
            outcome.files = [str(path) for path in saved]
            warn(outcome.warnings, f"{Path(outcome.input).name}: ")
            if not self.quiet:
                chief = figures(outcome.summary, "model", "noise_std", "misfit", "center")
                say(f"{outcome.input} -> {outcome.folder}{chief}")
            self.bars.file_done()
        self._started.popleft()

    @contextmanager
    def _failing_alone(self, outcome: Outcome) -> Iterator[None]:
        try:
            yield
        except (ServiceError, OSError) as error:
            if isinstance(error, BrokenPipeError) or getattr(error, "code", "") in SERVICE_FAULTS:
                raise
            _record(outcome, error)
            note(f"bpinn: {outcome.input}: {outcome.error}")
            self.bars.file_done()


def _record(outcome: Outcome, error: Exception) -> None:
    outcome.status, outcome.code = "failed", getattr(error, "code", "local_error")
    outcome.error = str(error).removeprefix(f"{Path(outcome.input).name}: ")


def _with_own_file(fields: Json, file_id: str) -> Json:
    """An array that names no file, such as a scan's flat frames, lies in the measurement's own."""
    inner = {n: _with_own_file(v, file_id) for n, v in fields.items() if isinstance(v, dict)}
    return ({"file": file_id} if "select" in fields else {}) | fields | inner
