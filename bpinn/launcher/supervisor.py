"""Child processes that are restarted when they die and never outlive their parent."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_GRACE_SECONDS = 5


@dataclass
class Child:
    name: str
    command: list[str]
    descriptors: tuple[int, ...]
    process: subprocess.Popen[bytes]


class Supervisor:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self.children: dict[str, Child] = {}
        self._guard = subprocess.Popen(
            [sys.executable, "-I", str(Path(__file__).with_name("guard.py"))],
            stdin=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )

    def start(self, name: str, command: list[str], descriptors: tuple[int, ...] = ()) -> None:
        # A session of its own keeps Ctrl-C from the child, so that they stop in order.
        process = subprocess.Popen(
            command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            # Logs go to stderr. Only Celery writes to stdout, to say that it is stopping.
            stdout=subprocess.DEVNULL,
            pass_fds=descriptors,
            start_new_session=True,
        )
        self._tell_guard(f"+{process.pid}")
        self.children[name] = Child(name, command, descriptors, process)

    def dead(self) -> list[Child]:
        return [child for child in self.children.values() if child.process.poll() is not None]

    def processes(self) -> list[psutil.Process]:
        """The children, and all that they started."""
        found = []
        for child in self.children.values():
            with suppress(psutil.Error):
                found += [own := psutil.Process(child.process.pid), *own.children(recursive=True)]
        return found

    def restart(self, child: Child) -> None:
        self.stop(child.name, signal.SIGKILL)
        self.start(child.name, child.command, child.descriptors)

    def stop(self, name: str, how: signal.Signals) -> None:
        """End the child and everything that it started."""
        process = self.children.pop(name).process
        process.send_signal(how)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        # Its helpers get a moment to clean up after it. Signal 0 only asks whether any is left.
        for ending in (0, signal.SIGKILL):
            deadline = time.monotonic() + 0.5
            while _signal_group(process.pid, ending) and time.monotonic() < deadline:
                process.poll()
                time.sleep(0.02)
        process.wait()
        self._tell_guard(f"-{process.pid}")

    def close(self) -> None:
        # Only the child itself is asked: a worker ends its own pool, and hands its job back.
        for name in reversed(list(self.children)):
            self.stop(name, signal.SIGTERM)
        self._guard.communicate()

    def _tell_guard(self, line: str) -> None:
        if self._guard.stdin:
            with suppress(BrokenPipeError):
                self._guard.stdin.write(f"{line}\n".encode())


def _signal_group(group: int, how: int) -> bool:
    try:
        os.killpg(group, how)
    except (ProcessLookupError, PermissionError):
        return False
    return True
