"""The queue between the gateway and the workers."""

import json
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import cast

import redis
import redis.asyncio
from celery import Celery
from kombu.exceptions import OperationalError
from redis.backoff import NoBackoff
from redis.retry import Retry

QUEUE_OF_KIND = {"inversion": "infer", "simulation": "infer", "training": "train"}
QUEUES = ("infer", "train")
HELP = "help"
BROKER_ERRORS = (OperationalError, redis.RedisError, OSError)
_TIMEOUT_SECONDS = 2
_PRESENCE, _PRESENCE_SECONDS = "bpinn:alive", 10
_ENDED = "bpinn:ended"
_UNIX_SCHEME = "redis+socket://"


def task_name(kind: str) -> str:
    return f"bpinn.{kind}"


def celery_app(url: str | None) -> Celery:
    app = Celery("bpinn", broker=url, set_as_current=False)
    app.conf.update(
        task_ignore_result=True,
        # A lost message is published again by the sweeper, so a request need not wait for retries.
        task_publish_retry=False,
        broker_connection_timeout=_TIMEOUT_SECONDS,
    )
    return app


class Broker:
    def __init__(self, url: str) -> None:
        self._celery = celery_app(url)
        self._celery.conf.broker_transport_options = {
            "max_retries": 0,
            "socket_timeout": _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
        }
        self._url = url.replace(_UNIX_SCHEME, "unix://", 1)
        self._redis = redis.Redis.from_url(
            self._url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            # Once more covers a connection that a restart of the broker has closed.
            retry=Retry(NoBackoff(), 1),
        )

    def publish(self, job_id: str, kind: str) -> None:
        queue = QUEUE_OF_KIND[kind]
        self._celery.send_task(task_name(kind), (job_id,), task_id=job_id, queue=queue)

    def ask_for_help(self, job_id: str) -> None:
        """Under an id of its own, so that it does not pass for the job's message."""
        self._celery.send_task(task_name(HELP), (job_id,), queue=QUEUE_OF_KIND["inversion"])

    def say_ended(self, job_id: str) -> None:
        """A hint to whoever waits for the job."""
        with suppress(*BROKER_ERRORS):
            self._redis.publish(_ENDED, job_id)

    async def ended_jobs(self) -> AsyncIterator[str]:
        """The ids that `say_ended` gets from now on."""
        client = redis.asyncio.Redis.from_url(
            self._url, socket_timeout=None, socket_connect_timeout=_TIMEOUT_SECONDS
        )
        async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
            await channel.subscribe(_ENDED)
            async for message in channel.listen():
                yield message["data"].decode(errors="replace")

    def holds(self, queue: str) -> set[str]:
        """The ids of the jobs that have a message in the queue."""
        messages = cast(list[bytes], self._redis.lrange(queue, 0, -1))
        return {json.loads(message)["headers"]["id"] for message in messages}

    def announce(self, role: str, name: str) -> None:
        """Say that a process is alive. The role is a queue, or "scheduler"."""
        self._redis.set(f"{_PRESENCE}:{role}:{name}", 1, ex=_PRESENCE_SECONDS)

    def withdraw(self, role: str, name: str) -> None:
        self._redis.delete(f"{_PRESENCE}:{role}:{name}")

    def present(self) -> Counter[str]:
        """How many processes of each role are alive."""
        keys = set(self._redis.scan_iter(f"{_PRESENCE}:*", count=1000))
        return Counter(key.decode().split(":")[2] for key in keys)
