"""The gateway's side of decoding: each upload is read in a process of its own.

Starting Python takes too long to do per upload, so one helper stays up and forks for each.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import weakref
from dataclasses import asdict
from pathlib import Path
from typing import Any

from store.errors import FormatError, TooLargeError
from store.formats.registry import READERS, read_head, sniff
from store.formats.source import Limits

_REFUSALS = {refusal.__name__: refusal for refusal in (FormatError, TooLargeError)}
STARTED = b"+"
"""What a decoder sends first. Then comes one line of JSON, unless it dies."""


class Decoder:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._lock = threading.Lock()
        self._helper: _Helper | None = None
        self._wanted = bytearray(len(READERS))
        """Flags the readers that the helper is to have loaded, those for inside a zip too."""

    def start(self) -> None:
        """Have the helper ready, so that the first upload does not wait for it."""
        with self._lock:
            self._helper = self._helper or _Helper()

    def stop(self) -> None:
        with self._lock:
            if self._helper:
                self._helper.stop()
            self._helper = None

    def decode(self, path: Path, name: str) -> dict[str, Any]:
        """Pack the file's arrays beside it, and return its format, arrays and warnings."""
        request = json.dumps({"path": str(path), "name": name, "limits": asdict(self._limits)})
        self._wanted[READERS.index(sniff(read_head(path)))] = True
        started = time.monotonic()
        reply = self._ask(request) or self._ask(request)
        if not reply:
            raise RuntimeError("the process that decodes uploads does not start; see the log")
        label = repr(name) if name else "the upload"
        line, complete, _ = reply.removeprefix(STARTED).partition(b"\n")
        if not complete:
            raise self._died(label, time.monotonic() - started)
        answer: dict[str, Any] = json.loads(line)
        for reader in answer.pop("readers"):
            self._wanted[reader] = True
        if "refusal" in answer:
            raise _REFUSALS[answer["refusal"]](answer["code"], answer["detail"])
        if "errno" in answer:
            raise OSError(answer["errno"], os.strerror(answer["errno"]))
        return answer

    def _ask(self, request: str) -> bytes:
        """What the decoder sent. Nothing means that the helper was gone: try a new one."""
        ours, theirs = socket.socketpair()
        with ours, ours.makefile("rb") as replies:
            with self._lock, theirs:
                helper = self._helper = self._helper or _Helper()
                helper.hand_over(bytes(self._wanted), theirs)
            try:
                ours.sendall(request.encode() + b"\n")
                reply = replies.readline()
            except ConnectionError:
                reply = b""
        if not reply:
            with self._lock:
                if self._helper is helper:
                    helper.stop()
                    self._helper = None
        return reply

    def _died(self, label: str, seconds: float) -> FormatError:
        if seconds >= self._limits.decode_seconds:
            return FormatError(
                "decoder_timeout",
                f"{label} was not decoded within {self._limits.decode_seconds:g} s per 64 MiB "
                "(BPINN_DECODE_SECONDS). It is probably damaged: save it again.",
            )
        return FormatError(
            "decoder_crashed",
            f"{label} crashed its decoder or ran it out of memory. It is probably damaged: "
            "save it again, or in another format.",
        )


class _Helper:
    """It ends, with all its forks, when our end of the socket closes, however that happens."""

    def __init__(self) -> None:
        self._control, theirs = socket.socketpair()
        # -P keeps the current folder's own store.py out; the path names this very package.
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        environment = {
            **{key: value for key, value in os.environ.items() if not key.startswith("BPINN_")},
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "OPENBLAS_NUM_THREADS": "1",  # Threads do not survive a fork.
            "HDF5_PLUGIN_PRELOAD": "::",  # No file makes HDF5 search for libraries to load.
        }
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "store.formats.helper"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,
            )
        self.stop = weakref.finalize(self, _end, self._control, process)

    def hand_over(self, wanted: bytes, connection: socket.socket) -> None:
        try:
            socket.send_fds(self._control, [wanted], [connection.fileno()])
        except ConnectionError:
            connection.shutdown(socket.SHUT_RDWR)


def _end(control: socket.socket, process: subprocess.Popen[bytes]) -> None:
    control.close()
    process.wait()
