"""The process that forks a decoder for each upload. `isolation` starts it and talks to it."""

import json
import logging
import os
import resource
import signal
import socket
import sys
import time
import traceback
import warnings
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any, NoReturn

from store.errors import StoreError
from store.formats.isolation import STARTED
from store.formats.reading import decode
from store.formats.registry import READERS, loaded_readers
from store.formats.source import Limits, Source

_TIMED_BYTES = 64 << 20
_BASE_MEMORY = 2 << 30
_MEMORY_PER_BYTE = 32  # Text, held as Python's strings, is the worst.


def serve() -> NoReturn:
    control = socket.socket(fileno=sys.stdin.fileno())
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # Libraries remark on every odd file. What matters to the user comes back in the reply.
    warnings.simplefilter("ignore")
    logging.getLogger().addHandler(logging.NullHandler())
    try:
        while True:
            message, descriptors, _, _ = socket.recv_fds(control, len(READERS), 1)
            if not message:
                break
            with socket.socket(fileno=descriptors[0]) as connection:
                # Imported here, a library is loaded once, and only if someone needs it.
                for known in compress(READERS, message):
                    known.reader()
                if os.fork() == 0:
                    control.close()
                    _decode_and_exit(connection)
    except Exception:
        traceback.print_exc()
    os.killpg(os.getpid(), signal.SIGKILL)
    raise SystemExit


def _decode_and_exit(connection: socket.socket) -> NoReturn:
    try:
        request = json.loads(connection.makefile("rb").readline())
        connection.sendall(STARTED)
        _confine()
        reply = _decode(Path(request["path"]), request["name"], Limits(**request["limits"]))
        signal.setitimer(signal.ITIMER_REAL, 0)
        reply["readers"] = loaded_readers()
        connection.sendall(json.dumps(reply, allow_nan=False).encode() + b"\n")
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def _confine() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):  # If the machine runs out of memory, let this process be the one to go.
        Path("/proc/self/oom_score_adj").write_text("1000")


def _decode(path: Path, name: str, limits: Limits) -> dict[str, Any]:
    size = path.stat().st_size
    source = Source(path, name, limits, size, _Allowance(size, limits.decode_seconds).grant)
    try:
        return decode(source, path.parent)
    except StoreError as error:
        return {"refusal": type(error).__name__, "code": error.code, "detail": str(error)}
    except OSError as error:
        return {"errno": error.errno}


class _Allowance:
    """Time and memory in proportion to the data. The kernel enforces both, even inside C."""

    def __init__(self, upload_bytes: int, seconds: float) -> None:
        self._started = time.monotonic()
        self._upload_bytes = upload_bytes
        self._seconds = seconds
        self._granted = -1
        self.grant(0)

    def grant(self, nbytes: int) -> None:
        if nbytes <= self._granted:
            return
        self._granted = nbytes
        total = self._upload_bytes + nbytes
        deadline = self._started + self._seconds * (1 + total / _TIMED_BYTES)
        signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), 1e-3))
        with suppress(ValueError, OSError):  # Under a lower hard limit, that one holds.
            hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
            soft = _BASE_MEMORY + _MEMORY_PER_BYTE * total
            resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))


if __name__ == "__main__":
    serve()
