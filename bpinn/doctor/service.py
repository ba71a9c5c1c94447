"""The versions, and whether the database, the storage and the broker work."""

import os
import platform
import time
from functools import partial
from importlib.metadata import version

from bpinn.doctor import Finding, Findings, examined
from bpinn.launcher.queue_server import server_program, version_of
from bpinn.local import local_url
from store.backup.records import holds_records
from store.backup.state import State
from store.broker import Broker
from store.checksums import checksums_in
from store.database import revision_of
from store.queues import QUEUES
from store.settings import Settings
from store.tables import new_id

_PACKAGES = ("bpinn", "torch", "numpy", "scipy", "fastapi", "celery", "sqlalchemy")
_PROBE_BYTES = 8 << 20


def findings(settings: Settings) -> Findings:
    yield Finding("system", f"Python {platform.python_version()} on {platform.platform()}")
    yield Finding("versions", ", ".join(f"{name} {version(name)}" for name in _PACKAGES))
    for subject, check in {"database": _database, "storage": _storage, "broker": _broker}.items():
        yield examined(subject, partial(check, settings))


def _database(settings: Settings) -> str:
    state = State(settings)
    try:
        if not holds_records(state.database):
            return "it has no tables yet; the first start makes them"
        state.require_records()
        with state.database.engine.connect() as connection:
            server = ".".join(map(str, connection.dialect.server_version_info or ()))
            return f"{connection.dialect.name} {server}, tables at {revision_of(connection)}"
    finally:
        state.database.engine.dispose()


def _storage(settings: Settings) -> str:
    settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    blobs, key = State(settings).blobs, f"parts/doctor-{new_id()}"
    with blobs.scratch() as folder:
        (folder / "probe").write_bytes(os.urandom(_PROBE_BYTES))
        started = time.perf_counter()
        try:
            written = blobs.keep(folder, key)
            speed = _PROBE_BYTES / (time.perf_counter() - started)
            with blobs.unverified(key) as stored:
                if checksums_in(stored) != written:
                    raise OSError("what was written came back changed")
        finally:
            blobs.delete(key)
    where = settings.bucket_url or settings.storage
    return f"{where}: writes {speed / 1e6:,.0f} MB/s, {blobs.free_bytes() / 1e9:,.1f} GB free"


def _broker(settings: Settings) -> str:
    if settings.broker_url:
        present = Broker(settings.broker_url).present()
        counts = (f"{present[role]} {role}" for role in (*QUEUES, "scheduler"))
        return f"it answers, with these alive: {', '.join(counts)}"
    if not (its_version := version_of(program := server_program())):
        raise OSError(f"{program} does not run")
    serving = f"; the service is at {url}" if (url := local_url(settings.data)) else ""
    return f"{program} {'.'.join(map(str, its_version))}{serving}"
