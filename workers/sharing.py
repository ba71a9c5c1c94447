"""Spread the slices of a stack over the workers that are free."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from models.common.outcome import part_of
from models.pipeline.inversion import Inverter
from models.pipeline.patches import Patch
from store.broker import BROKER_ERRORS
from store.errors import DamagedError, NotFoundError
from workers.patch_files import FILE_NAME, read_patches
from workers.work import Work

_MOST_PARTS = 256
_SMALL_VALUES = 1 << 16
_LOOK_SECONDS, _WAIT_SECONDS = 1.0, 0.05


class Sharing:
    """On the worker that holds the job. Alone, it touches neither the database nor the storage."""

    def __init__(self, work: Work, inverter: Inverter) -> None:
        self._work, self._inverter, self._parts = work, inverter, work.backend.parts
        layout = inverter.plan.measurement.layout
        self._count, self._done = layout.count, 0
        size = inverter.batch * math.ceil(layout.count / inverter.batch / _MOST_PARTS)
        self._runs = deque(range(layout.count)[n : n + size] for n in range(0, layout.count, size))
        self._asked = 0
        # A small stack may be done before a helper has started.
        self._look_at = time.monotonic() + _LOOK_SECONDS * (math.prod(layout.shape) < _SMALL_VALUES)
        self.helped = 0
        """How many slices came from other workers."""

    def patches(self) -> Iterator[Patch]:
        while self._done < self._count:
            run = self._runs.popleft() if self._runs else self._parts.withdraw(self._work.job)
            if run:
                self._ask_for_help()
                yield from self._invert(run)
            else:
                self._work.progress(self._done / self._count, "Waiting for other workers")
                time.sleep(_WAIT_SECONDS)
            if self._asked:
                yield from self._collect()

    def _invert(self, run: range) -> Iterator[Patch]:
        report = part_of(self._work.progress, self._done, self._count, len(run))
        yield from self._inverter.patches(run, report)
        self._done += len(run)

    def _ask_for_help(self) -> None:
        """Once for each other worker, including those that join later."""
        if not (self._runs or self._asked) or time.monotonic() < self._look_at:
            return
        self._look_at, broker = time.monotonic() + _LOOK_SECONDS, self._work.backend.broker
        with suppress(*BROKER_ERRORS):
            while self._asked < broker.present()["infer"] - 1:
                self._asked += 1
                if self._runs:
                    self._parts.offer(self._work.job, list(self._runs))
                    self._runs.clear()
                broker.ask_for_help(self._work.job.id)

    def _collect(self) -> Iterator[Patch]:
        for part in self._parts.delivered(self._work.job):
            run, folder = range(part.start, part.stop), None
            with suppress(DamagedError, NotFoundError):
                folder = self._work.backend.blobs.folder(part.key)
            if folder and (folder / FILE_NAME).exists():
                yield from read_patches(folder)
                self._done += len(run)
                self.helped += len(run)
            else:
                yield from self._invert(run)
            self._parts.discard(part)
