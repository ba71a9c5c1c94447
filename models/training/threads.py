"""Train on the cores that nothing else is using.

Threads meet at a barrier many times a step, so one that shares its core stalls them all, and
the other job too.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psutil
import torch

_INTERVAL_SECONDS = 0.5


@contextmanager
def adaptive_threads(enabled: bool) -> Iterator[Callable[[], None]]:
    """Yields a function to call between steps."""
    most = torch.get_num_threads()
    last = _clocks()

    def adjust() -> None:
        nonlocal last
        if not enabled or time.monotonic() - last[0] < _INTERVAL_SECONDS:
            return
        now = _clocks()
        spare = (now[1] - last[1]) / (now[0] - last[0])
        torch.set_num_threads(max(1, min(most, int(spare + 0.4))))
        last = now

    try:
        yield adjust
    finally:
        torch.set_num_threads(most)


def _clocks() -> tuple[float, float]:
    """The clock, and the processor time that was idle or ours."""
    return time.monotonic(), psutil.cpu_times().idle + time.process_time()
