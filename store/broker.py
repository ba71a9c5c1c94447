"""The queue between the gateway and the workers."""

import redis
from celery import Celery
from kombu.exceptions import OperationalError

QUEUE_OF_KIND = {"inversion": "infer", "simulation": "infer", "training": "train"}
QUEUES = ("infer", "train")
BROKER_ERRORS = (OperationalError, redis.RedisError, OSError)
_TIMEOUT_SECONDS = 2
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
        }
        self._redis = redis.Redis.from_url(
            url.replace(_UNIX_SCHEME, "unix://", 1),
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
        )

    def publish(self, job_id: str, kind: str) -> None:
        self._celery.send_task(task_name(kind), (job_id,), queue=QUEUE_OF_KIND[kind])

    def is_empty(self, queue: str) -> bool:
        return not self._redis.exists(queue)

    def announce_worker(self, queue: str, valid_seconds: int) -> None:
        self._redis.set(_presence_key(queue), 1, ex=valid_seconds)

    def has_worker(self, queue: str) -> bool:
        return bool(self._redis.exists(_presence_key(queue)))


def _presence_key(queue: str) -> str:
    return f"bpinn:worker:{queue}"
