"""The `bpinn` command. Each subcommand imports what it needs, so that --help answers at once."""

import secrets
import signal
import socket
import sys
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpinn.client import ServiceError
from bpinn.launcher.resources import LaunchError, listen

if TYPE_CHECKING:
    from store.backend import Backend
    from store.settings import Settings

cli = typer.Typer(
    help="Turn indirect measurements into the thing measured, with an uncertainty map.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Host = Annotated[str, typer.Option(envvar="BPINN_HOST", help="The address to listen on.")]
Port = Annotated[int, typer.Option(envvar="BPINN_PORT", min=0, max=65535, help="0: any free one.")]
Data = Annotated[
    Path | None,
    typer.Option(help="The folder for the database, files and models.", show_default="per user"),
]


class Queue(StrEnum):
    INFER = "infer"
    TRAIN = "train"


@cli.command()
def serve(host: Host = "127.0.0.1", port: Port = 8000, data: Data = None) -> None:
    """Run the whole service on this machine, until Ctrl-C."""
    from bpinn.launcher.service import running_service
    from store.logs import start_logging

    settings = _settings(data)
    start_logging(settings, "launcher")
    _stop_once_on_signals()
    try:
        with running_service(settings, host, port, settings.log_level) as service:
            lines = [f"bpinn is ready at {service.url}", f"  Data:     {settings.data}"]
            if not settings.api_key:
                lines.append(f"  API key:  {service.key}")
                lines.append(f"  Sign in:  {service.url}/signin?key={service.key}")
            print(*lines, "Press Ctrl-C to stop.", sep="\n", flush=True)
            while True:
                time.sleep(1)
                service.restart_dead()
    except KeyboardInterrupt:
        print("bpinn has stopped.")


@cli.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The figure to write.")] = Path(
        "bpinn-demo.png"
    ),
    seconds: Annotated[float, typer.Option(min=1, help="How long to train.")] = 60,
) -> None:
    """Train on made-up pictures, deblur another, and draw the result with its uncertainty."""
    from bpinn.demo import run_demo

    _stop_once_on_signals()
    run_demo(_settings(None), output, seconds)


@cli.command()
def gateway(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data: Data = None,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run only the HTTP gateway."""
    from app.main import serve as serve_http

    if _settings(data).api_key is None:
        raise LaunchError("BPINN_API_KEY is not set. Only `bpinn serve` makes a key of its own.")
    backend = _backend(data, "gateway")
    serve_http(backend, listen(host, port) if fd is None else socket.socket(fileno=fd))


@cli.command()
def worker(
    queue: Annotated[Queue, typer.Option(help="Which jobs to take.")],
    data: Data = None,
    name: Annotated[
        str | None,
        typer.Option(
            help="A name that no other worker has. Started again under it after a crash, the "
            "worker requeues its job at once, without waiting for the lease."
        ),
    ] = None,
) -> None:
    """Run only a worker, which takes one job at a time."""
    from workers.worker import run_worker

    backend = _backend(data, queue.value)
    if backend.settings.device not in ("auto", "cpu"):
        from models.runtime import choose_device

        try:
            choose_device(backend.settings.device)
        except ValueError as error:
            raise LaunchError(str(error)) from error
    run_worker(backend, queue.value, name or _unique_name())


@cli.command()
def scheduler(data: Data = None) -> None:
    """Run only the process that starts scheduled trainings, requeues lost jobs and cleans up."""
    from workers.scheduler import run_scheduler

    # As a container's first process, it would otherwise ignore SIGTERM.
    _stop_once_on_signals()
    with suppress(KeyboardInterrupt):
        run_scheduler(_backend(data, "scheduler"), _unique_name())


def _unique_name() -> str:
    return f"{socket.gethostname()}-{secrets.token_hex(4)}"


def _settings(data: Path | None) -> "Settings":
    from pydantic import ValidationError

    from store.settings import Settings

    try:
        return Settings(data=data) if data else Settings()
    except ValidationError as error:
        faults = (f"BPINN_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise LaunchError(" ".join(faults)) from None


def _backend(data: Path | None, process: str) -> "Backend":
    from bpinn.launcher.parts import open_backend
    from store.logs import start_logging

    settings = _settings(data)
    if not settings.broker_url:
        raise LaunchError("BPINN_BROKER_URL is not set. Only `bpinn serve` brings its own broker.")
    start_logging(settings, process)
    return open_backend(settings)


def _stop_once_on_signals() -> None:
    """Treat every request to end like Ctrl-C, and let nothing interrupt the cleanup."""
    names = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    # Under nohup, a closed terminal is meant to be ignored.
    names = [n for n in names if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]

    def stop(*_: object) -> None:
        for name in names:
            signal.signal(name, signal.SIG_IGN)
        raise KeyboardInterrupt

    for name in names:
        signal.signal(name, stop)


def main() -> None:
    try:
        cli(prog_name="bpinn")
    except (LaunchError, ServiceError) as error:
        sys.exit(f"bpinn: {error}")
