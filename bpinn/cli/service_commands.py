"""The commands that run the service, or a part of it."""

import secrets
import socket
import subprocess
import sys
import time
from contextlib import suppress
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpinn.cli.exits import FAILED, stop_once_on_signals
from bpinn.errors import LaunchError

if TYPE_CHECKING:
    from store.backend import Backend

Host = Annotated[str, typer.Option(envvar="BPINN_HOST", help="The address to listen on.")]
Port = Annotated[int, typer.Option(envvar="BPINN_PORT", min=0, max=65535, help="0: any free one.")]
Data = Annotated[
    Path | None,
    typer.Option(help="The folder for the database, files and models.", show_default="per user"),
]


class Queue(StrEnum):
    QUICK = "quick"
    INFER = "infer"
    TRAIN = "train"


def serve(host: Host = "127.0.0.1", port: Port = 8000, data: Data = None) -> None:
    """Run the whole service on this machine, until Ctrl-C."""
    from bpinn.launcher.parts import load_settings
    from bpinn.launcher.service import running_service
    from store.logs import start_logging

    settings = load_settings(data)
    start_logging(settings, "launcher")
    stop_once_on_signals()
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


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The figure to write.")] = Path(
        "bpinn-demo.png"
    ),
    seconds: Annotated[float, typer.Option(min=1, help="How long to train.")] = 60,
) -> None:
    """Train on made-up pictures, deblur another, and draw the result with its uncertainty."""
    from bpinn.cli.demo import run_demo
    from bpinn.launcher.parts import load_settings

    stop_once_on_signals()
    run_demo(load_settings(None), output, seconds)


def doctor(data: Data = None) -> None:
    """Check the device, the compiled kernels, the database, the storage and the broker."""
    from bpinn.cli.terminal import say
    from bpinn.doctor import device, service
    from bpinn.launcher.parts import load_settings

    settings, faults = load_settings(data), 0
    for finding in chain(service.findings(settings), device.findings(settings.device)):
        say(f"{'FAULT' if finding.is_fault else 'ok':6} {finding.subject:12} {finding.text}")
        faults += finding.is_fault
    if faults:
        raise typer.Exit(FAILED)


def gateway(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data: Data = None,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run only the HTTP gateway."""
    from bpinn.launcher.parts import load_settings
    from bpinn.launcher.resources import listen
    from store.imports import garbage_collection_paused

    if load_settings(data).api_key is None:
        raise LaunchError("BPINN_API_KEY is not set. Only `bpinn serve` makes a key of its own.")
    backend = _backend(data, "gateway")
    with garbage_collection_paused():
        from app.main import serve as serve_http

    serve_http(backend, listen(host, port) if fd is None else socket.socket(fileno=fd))


def worker(
    queue: Annotated[
        Queue, typer.Option(help="Which jobs to take. An infer worker takes quick ones too.")
    ],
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
        # Here it would leave a CUDA context, which holds hundreds of megabytes of the card.
        command = [sys.executable, "-P", "-m", "bpinn", "try-device", backend.settings.device]
        if (tried := subprocess.run(command, stdout=subprocess.PIPE, text=True)).returncode:
            raise LaunchError(tried.stdout.strip() or "BPINN_DEVICE crashed torch; see above.")
    run_worker(backend, queue.value, name or _unique_name())


def try_device(name: str) -> None:
    """Print why the device cannot be used, if so."""
    from models.runtime import choose_device

    try:
        choose_device(name)
    except ValueError as error:
        print(error)
        raise typer.Exit(FAILED) from None


def scheduler(data: Data = None) -> None:
    """Run only the process that starts scheduled trainings, requeues lost jobs and cleans up."""
    from workers.scheduler import run_scheduler

    # As a container's first process, it would otherwise ignore SIGTERM.
    stop_once_on_signals()
    with suppress(KeyboardInterrupt):
        run_scheduler(_backend(data, "scheduler"), _unique_name())


def _unique_name() -> str:
    return f"{socket.gethostname()}-{secrets.token_hex(4)}"


def _backend(data: Path | None, process: str) -> "Backend":
    from bpinn.launcher.parts import load_settings, open_backend
    from store.logs import start_logging

    settings = load_settings(data)
    if not settings.broker_url:
        raise LaunchError("BPINN_BROKER_URL is not set. Only `bpinn serve` brings its own broker.")
    start_logging(settings, process)
    return open_backend(settings)
