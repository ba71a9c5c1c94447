"""`bpinn invert`: a job for each file, of which one may fail without stopping the others."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import cast

import typer

from bpinn.calibration_text import with_error
from bpinn.cli import provenance
from bpinn.cli.connecting import SERVICE_FAULTS
from bpinn.cli.documents import Json
from bpinn.cli.exits import FAILED
from bpinn.cli.inputs import Inputs
from bpinn.cli.outcomes import Outcome, SummaryTable
from bpinn.cli.terminal import Bars, figures, note, progress_bars, say, say_json, warn
from bpinn.client.connection import Connection
from bpinn.client.job import Job, require_success
from bpinn.client.saving import save_results
from bpinn.client.uploads import Uploads
from bpinn.errors import ServiceError

_JOBS_AHEAD = 4
"""Enough to keep a few workers busy, and few enough to leave other users their turn."""


@dataclass(frozen=True)
class Options:
    reading: Json
    """`select` and `axes`, for each measurement."""
    fields: Json
    formats: list[str]
    as_json: bool
    settle_seconds: float | None
    """Set to go on watching the folders."""


def invert_files(connection: Connection, inputs: Inputs, options: Options) -> None:
    is_watching = options.settle_seconds is not None
    run = _Run(connection, inputs, options)
    try:
        run.invert(inputs.named if is_watching else [*inputs.named, *inputs.in_folders()])
        if options.settle_seconds is not None:
            note(f"bpinn: Watching {', '.join(map(str, inputs.folders))}. Ctrl-C stops.")
            for files in inputs.arrivals(options.settle_seconds):
                run.invert(files)
    finally:
        if options.as_json:
            say_json([asdict(outcome) for outcome in run.outcomes.values()])
    if failures := sum(outcome.status != "succeeded" for outcome in run.outcomes.values()):
        if len(run.outcomes) > 1:
            note(f"bpinn: {failures} of {len(run.outcomes)} files failed.")
        raise typer.Exit(FAILED)
    if run.table_is_behind:
        raise typer.Exit(FAILED)


class _Run:
    def __init__(self, connection: Connection, inputs: Inputs, options: Options) -> None:
        self._connection, self._inputs, self._options = connection, inputs, options
        self._table: SummaryTable | None = None
        self.outcomes: dict[Path, Outcome] = {}
        """The latest of each file."""
        self.table_is_behind = False

    def invert(self, files: list[Path]) -> None:
        new = {file: Outcome(str(file), str(self._inputs.destination(file))) for file in files}
        self.outcomes |= new
        try:
            # Before the work, so that none is done for a folder that cannot be written to.
            self._inputs.output.mkdir(parents=True, exist_ok=True)
            if self._inputs.folders and not self._table:
                self._table = SummaryTable(self._inputs.output)
            self._work_on(new)
        except (ServiceError, OSError, ValueError) as error:
            for outcome in new.values():
                if outcome.status == "canceled" and not outcome.error:
                    outcome.fail(error)
            raise

    def _work_on(self, outcomes: dict[Path, Outcome]) -> None:
        options = self._options
        digest = provenance.request_digest(self._connection, options.fields | options.reading)
        waiting = [outcome for outcome in outcomes.values() if not self._is_done(outcome, digest)]
        if skipped := len(outcomes) - len(waiting):
            note(f"bpinn: Skipped {skipped} of {len(outcomes)} files, whose results are there.")
            self._tabulate(*outcomes.values())
        if waiting:
            with progress_bars(len(waiting)) as bars:
                # Each time anew: over a long watch, the service may delete what lies unused.
                request = Uploads(self._connection, bars.uploading).request(options.fields)
                _Batch(self._connection, bars, request, digest, options, self._tabulate).run(
                    waiting
                )

    def _is_done(self, outcome: Outcome, digest: str) -> bool:
        file, folder = Path(outcome.input), Path(outcome.folder)
        if file in self._inputs.named:
            return False
        if job := provenance.finished_job(file, folder, digest, self._options.formats):
            outcome.succeed(job)
            outcome.skipped = True
            outcome.files = [str(folder / name) for name in job["files"]]
        return outcome.skipped

    def _tabulate(self, *outcomes: Outcome) -> None:
        if not self._table:
            return
        try:
            self._table.update(outcomes)
            self.table_is_behind = False
        except OSError as error:
            if not self.table_is_behind:
                note(f"bpinn: {self._table.path} cannot be written now: {error.strerror}.")
            self.table_is_behind = True


@dataclass
class _Batch:
    connection: Connection
    bars: Bars
    request: Json
    digest: str
    options: Options
    on_ended: Callable[[Outcome], None]
    _started: deque[tuple[Outcome, Job, Json]] = field(default_factory=deque)

    def run(self, outcomes: list[Outcome]) -> None:
        try:
            for outcome in outcomes:
                with self._failing_alone(outcome):
                    # Before the upload, so that a change during it is seen as one.
                    source = provenance.describe(Path(outcome.input), self.digest)
                    self._started.append((outcome, self._start(outcome), source))
                if len(self._started) == _JOBS_AHEAD:
                    self._finish_oldest()
            while self._started:
                self._finish_oldest()
        finally:
            # Newest first, or each would start as the one before it stops.
            for _, job, _ in reversed(self._started):
                self.connection.cancel(job)

    def _start(self, outcome: Outcome) -> Job:
        uploads = Uploads(self.connection, self.bars.uploading)
        own = uploads.request(
            {"measurement": {"file": Path(outcome.input), **self.options.reading}}
        )
        outcome.warnings = uploads.warnings
        request = _with_own_file(self.request, own["measurement"]["file"]) | own
        job = self.connection.submit("inversions", request)
        outcome.job = job["id"]
        return job

    def _finish_oldest(self) -> None:
        outcome, job, source = self._started[0]
        with self._failing_alone(outcome):
            job = self.connection.follow(job, partial(self.bars.working, Path(outcome.input).name))
            require_success(job)
            outcome.warnings = job["warnings"]
            record = cast(Job, {**job, provenance.KEY: source})
            saved = save_results(
                self.connection, record, Path(outcome.folder), self.options.formats
            )
            outcome.succeed(job)
            outcome.files = [str(path) for path in saved]
            self._end(outcome)
            self._report(outcome)
        self._started.popleft()

    def _report(self, outcome: Outcome) -> None:
        about = f"{Path(outcome.input).name}: "
        if outcome.fit:
            note(f"fit: {about}{outcome.fit}")
        for row in outcome.calibration:
            note(f"calibrated: {about}{row['name']} = {with_error(row)}")
        warn(outcome.warnings, about)
        if not self.options.as_json:
            chief = figures(outcome.summary, "model", "noise_std", "misfit", "center")
            say(f"{outcome.input} -> {outcome.folder}{chief}")

    @contextmanager
    def _failing_alone(self, outcome: Outcome) -> Iterator[None]:
        try:
            yield
        except (ServiceError, OSError) as error:
            if isinstance(error, BrokenPipeError) or getattr(error, "code", "") in SERVICE_FAULTS:
                raise
            outcome.fail(error)
            self._end(outcome)
            note(f"bpinn: {outcome.input}: {outcome.error}")

    def _end(self, outcome: Outcome) -> None:
        self.on_ended(outcome)
        self.bars.file_done()


def _with_own_file(fields: Json, file_id: str) -> Json:
    """An array that names no file, such as a scan's flat frames, lies in the measurement's own."""
    inner = {n: _with_own_file(v, file_id) for n, v in fields.items() if isinstance(v, dict)}
    return ({"file": file_id} if "select" in fields else {}) | fields | inner
