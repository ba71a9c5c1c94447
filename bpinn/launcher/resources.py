"""What a service must hold before it starts: its data folder, its port and its key."""

import errno
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bpinn.errors import LaunchError
from bpinn.local import ADDRESS_FILE, KEY_FILE, LOCK_FILE

_USE_ANOTHER = "Use that one, stop it, or choose another folder with --data."


@contextmanager
def own_folder(data: Path, remedy: str = _USE_ANOTHER) -> Iterator[None]:
    lock, address = FileLock(data / LOCK_FILE, blocking=False), data / ADDRESS_FILE
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        where = f" at {address.read_text()}" if address.exists() else ""
        raise LaunchError(
            f"bpinn is already running on the data folder {data}{where}. {remedy}"
        ) from None
    except OSError as error:
        raise unusable_folder(data, error) from error
    try:
        yield
    finally:
        address.unlink(missing_ok=True)
        lock.release()


def unusable_folder(data: Path, error: OSError) -> LaunchError:
    return LaunchError(
        f"The data folder {data} cannot be used: {error.strerror}. Choose another with --data."
    )


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise LaunchError(
                f"Port {port} on {host} is already in use. Choose another with --port."
            ) from error
        raise LaunchError(f"Cannot listen on {host}, port {port}: {error.strerror}") from error
    # Accepted sockets inherit this. Without it each small reply waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def kept_key(data: Path) -> str:
    """The key of this data folder, made at its first start."""
    path = data / KEY_FILE
    if not path.exists() or not path.read_text().strip():
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with os.fdopen(descriptor, "w") as stream:
            stream.write(secrets.token_hex(24))
    return path.read_text().strip()
