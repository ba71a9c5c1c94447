"""Notices work that waits for ever, as on a lock, while the rest of its process runs on."""

import sys
import threading
import time


class StallDetector:
    """Watches the thread that made it. Work that is merely slow uses the processor."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._thread = threading.get_ident()
        self._used, self._since = -1, time.monotonic()

    def has_stalled(self) -> bool:
        if sys.platform != "linux":
            return False
        used = time.clock_gettime_ns(time.pthread_getcpuclockid(self._thread))
        if used != self._used:
            self._used, self._since = used, time.monotonic()
        return time.monotonic() - self._since > self._seconds
