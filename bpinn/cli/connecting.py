"""Find a service or start one, and turn whatever goes wrong with it into an exit code."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import typer

from bpinn.cli.exits import FAILED, INTERRUPTED, NO_SERVICE, stop_once_on_signals
from bpinn.cli.terminal import note
from bpinn.client.connection import Connection
from bpinn.errors import LaunchError, ServiceError
from bpinn.local import data_folder

SERVICE_FAULTS = ("unreachable", "unauthorized", "database_unavailable", "storage_unavailable")


@contextmanager
def connected(url: str | None, data: Path | None, *, workers: bool) -> Iterator[Connection]:
    """`workers` says whether the command runs jobs."""
    stop_once_on_signals()
    try:
        # A fault is reported before a temporary service stops, which may take a while.
        with ExitStack() as stack, _reporting_faults():
            url = url or _on_this_machine(stack, data_folder(data), workers)
            yield stack.enter_context(closing(_connection(url, data)))
    except KeyboardInterrupt:
        note("bpinn: Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _reporting_faults() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has had enough, and typer ends quietly.
    except (LaunchError, ServiceError, OSError, ValueError) as error:
        note(f"bpinn: {error}")
        unusable = isinstance(error, LaunchError) or getattr(error, "code", "") in SERVICE_FAULTS
        raise typer.Exit(NO_SERVICE if unusable else FAILED) from None


def _on_this_machine(stack: ExitStack, data: Path, workers: bool) -> str:
    if sys.platform == "win32":
        raise LaunchError("The service does not run on Windows. Give its address with --url.")
    from bpinn.launcher.temporary import found_or_started

    return stack.enter_context(found_or_started(data, workers, note))


def _connection(url: str, data: Path | None) -> Connection:
    try:
        return Connection(url, None, data)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
