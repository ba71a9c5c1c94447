"""Follows the jobs that requests wait for, with one look at the database for them all.

A worker's message only brings the next look forward, so a lost one costs only time. Each look
also ends the waits of those who have lost their access.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from anyio import CapacityLimiter, to_thread

from app.auth import Credential, Gate
from store.broker import BROKER_ERRORS, Broker
from store.errors import RevokedError
from store.jobs import Jobs, unknown_job
from store.tables import Job

_RETRY_SECONDS = 1
_PAUSE_SECONDS, _SHORTEST_PAUSE_SECONDS = 0.2, 0.005
_ACCESS_ENDED = (
    "The API key was deleted, or the browser signed out, during the wait. The job stays."
)


class Watch:
    """One request's view of a job."""

    def __init__(self, job: Job | None, credential: Credential) -> None:
        self.job = job
        self.credential = credential
        self._error: Exception | None = None
        self._changed = asyncio.Event()

    async def changed(self) -> Job:
        await self._changed.wait()
        self._changed.clear()
        if self._error:
            raise self._error
        assert self.job
        return self.job

    def update(self, news: Job | Exception) -> None:
        if isinstance(news, Exception):
            self._error = self._error or news
        else:
            self.job = news
        self._changed.set()


class JobWatcher:
    def __init__(self, jobs: Jobs, broker: Broker, gate: Gate) -> None:
        self._gate = gate
        self._jobs = jobs
        self._broker = broker
        self._waiting: dict[str, dict[Watch, bool]] = defaultdict(dict)
        """For each job its watches, and whether each wants progress or only the end."""
        self._poller: asyncio.Task[None] | None = None
        self._look_now = asyncio.Event()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._listen())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task], timeout=_RETRY_SECONDS)

    @contextmanager
    def watching(
        self, job_id: str, job: Job | None, credential: Credential, *, progress: bool
    ) -> Iterator[Watch]:
        """`Watch.job` is read if need be, and kept up to date.

        With `progress`, each change wakes the watch.
        """
        self._waiting[job_id][watch := Watch(job, credential)] = progress
        if self._poller is None or self._poller.done():
            self._look_now = asyncio.Event()
            self._poller = asyncio.create_task(self._poll())
        # The job may have ended before the watch began.
        self._look_now.set()
        try:
            yield watch
        finally:
            del self._waiting[job_id][watch]
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    async def _poll(self) -> None:
        # A thread of its own, so that it never queues behind the requests.
        own_thread = CapacityLimiter(1)
        while self._waiting:
            self._look_now.clear()
            watches = {job_id: dict(its) for job_id, its in self._waiting.items()}
            seen = {
                job_id: {(w.job.status, w.job.attempt) if w.job else ("", 0) for w in its}
                for job_id, its in watches.items()
            }
            every = [watch for its in watches.values() for watch in its]
            found: dict[str, Job | Exception]
            try:
                changed, ended = await to_thread.run_sync(
                    self._look, seen, {watch.credential for watch in every}, limiter=own_thread
                )
                found = {job_id: job or unknown_job(job_id) for job_id, job in changed.items()}
            except Exception as error:
                found, ended = dict.fromkeys(watches, error), set()
            for watch in every:
                if watch.credential in ended:
                    watch.update(RevokedError("unauthorized", _ACCESS_ENDED))
            for job_id, news in found.items():
                for watch, wants_progress in watches[job_id].items():
                    if wants_progress or isinstance(news, Exception) or news.done:
                        watch.update(news)
                    else:
                        watch.job = news
            await asyncio.sleep(_SHORTEST_PAUSE_SECONDS * (1 + len(watches) / 50))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._look_now.wait(), _PAUSE_SECONDS)

    def _look(
        self, seen: dict[str, set[tuple[str, int]]], credentials: set[Credential]
    ) -> tuple[dict[str, Job | None], set[Credential]]:
        """In this order, so that nobody hears of what happened after their access ended."""
        return self._jobs.changed(seen), self._gate.ended(credentials)

    async def _listen(self) -> None:
        while True:
            with suppress(*BROKER_ERRORS):
                async for job_id in self._broker.ended_jobs():
                    if job_id in self._waiting:
                        self._look_now.set()
            await asyncio.sleep(_RETRY_SECONDS)
