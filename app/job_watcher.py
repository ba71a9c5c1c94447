"""Wakes the requests that wait for a job, when its worker says that it has ended.

The database stays the judge, so a lost message costs only time.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from store.broker import BROKER_ERRORS, Broker

_RETRY_SECONDS = 1


class JobWatcher:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._waiting: dict[str, set[asyncio.Event]] = defaultdict(set)

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._listen())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task], timeout=_RETRY_SECONDS)

    @contextmanager
    def watching(self, job_id: str) -> Iterator[asyncio.Event]:
        self._waiting[job_id].add(ended := asyncio.Event())
        try:
            yield ended
        finally:
            self._waiting[job_id].remove(ended)
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    async def _listen(self) -> None:
        while True:
            with suppress(*BROKER_ERRORS):
                async for job_id in self._broker.ended_jobs():
                    for ended in self._waiting.get(job_id, ()):
                        ended.set()
            await asyncio.sleep(_RETRY_SECONDS)
