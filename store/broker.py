"""The queues between the gateway and the workers.

A message only says that its queue has one more job. The database decides which is next.
"""

import json
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import cast
from urllib.parse import parse_qsl, urlencode

import redis
import redis.asyncio
from celery import Celery
from kombu.exceptions import OperationalError
from redis.backoff import NoBackoff
from redis.retry import Retry

from store.queues import INFER

HELP = "help"
BROKER_ERRORS = (OperationalError, redis.RedisError, OSError)
_TIMEOUT_SECONDS = 2
_PRESENCE, _PRESENCE_SECONDS = "bpinn:alive", 10
_ENDED = "bpinn:ended"
_UNIX_SCHEME = "redis+socket://"


def task_name(task: str) -> str:
    """There is a task for each queue, and HELP."""
    return f"bpinn.{task}"


def verifying(url: str) -> str:
    """Celery checks no certificate unless the URL asks for it. What the URL says itself stays."""
    if not url.startswith("rediss://"):
        return url
    address, _, query = url.partition("?")
    options = {"ssl_cert_reqs": "required"} | dict(parse_qsl(query))
    # Only Celery knows the spelling CERT_REQUIRED.
    level = options["ssl_cert_reqs"] = options["ssl_cert_reqs"].lower().removeprefix("cert_")
    options.setdefault("ssl_check_hostname", "false" if level == "none" else "true")
    return f"{address}?{urlencode(options)}"


def celery_app(url: str) -> Celery:
    app = Celery("bpinn", broker=verifying(url), set_as_current=False)
    app.conf.update(
        task_ignore_result=True,
        # A lost message is published again by the sweeper, so a request need not wait for retries.
        task_publish_retry=False,
        broker_connection_timeout=_TIMEOUT_SECONDS,
    )
    return app


class Broker:
    def __init__(self, url: str) -> None:
        self.url = url
        self._celery = celery_app(url)
        self._celery.conf.broker_transport_options = {
            "max_retries": 0,
            "socket_timeout": _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
        }
        self._url = verifying(url).replace(_UNIX_SCHEME, "unix://", 1)
        self._redis = redis.Redis.from_url(
            self._url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            # Once more covers a connection that a restart of the broker has closed.
            retry=Retry(NoBackoff(), 1),
        )

    def publish(self, queue: str) -> None:
        self._celery.send_task(task_name(queue), queue=queue)

    def ask_for_help(self, job_id: str) -> None:
        self._celery.send_task(task_name(HELP), (job_id,), queue=INFER)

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

    def published(self, queue: str) -> int:
        """How many messages of `publish` no worker has taken yet."""
        messages = cast(list[bytes], self._redis.lrange(queue, 0, -1))
        return sum(json.loads(one)["headers"]["task"] == task_name(queue) for one in messages)

    def announce(self, role: str, name: str) -> None:
        """Say that a process is alive. The role is a queue, or "scheduler"."""
        self._redis.set(f"{_PRESENCE}:{role}:{name}", 1, ex=_PRESENCE_SECONDS)

    def withdraw(self, role: str, name: str) -> None:
        self._redis.delete(f"{_PRESENCE}:{role}:{name}")

    def present(self) -> Counter[str]:
        """How many processes of each role are alive."""
        keys = set(self._redis.scan_iter(f"{_PRESENCE}:*", count=1000))
        return Counter(key.decode().split(":")[2] for key in keys)
