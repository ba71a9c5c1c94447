"""Tell the readiness probe, and a container's health check, that this process is alive."""

from contextlib import suppress

from store.backend import Backend
from store.broker import BROKER_ERRORS

ANNOUNCE_SECONDS = 1


def announce(backend: Backend, role: str, name: str) -> None:
    with suppress(*BROKER_ERRORS):
        backend.broker.announce(role, name)
        if path := backend.settings.heartbeat_file:
            path.touch()
