"""The application, and the server that runs it."""

import gc
import resource
import socket
import sys
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import FastAPI

from app import openapi
from app.auth import Gate, RequireKey
from app.job_watcher import JobWatcher
from app.pacing import PaceRequests
from app.problems import PROBLEM_TYPE, answer_with_problems
from app.request_log import LogRequests
from app.routes import (
    archives,
    datasets,
    files,
    home,
    jobs,
    keys,
    metrics,
    models,
    operators,
    page,
    page_items,
    page_models,
    page_regions,
    probes,
    results,
    schedules,
)
from app.unread_body import DropUnreadBody
from store.backend import Backend
from store.settings import Settings
from store.watchdog import postpone_exit

_RESOURCES = (
    files,
    jobs,
    results,
    archives,
    models,
    operators,
    datasets,
    schedules,
    keys,
    probes,
    metrics,
    home,
    page,
    page_items,
    page_models,
    page_regions,
)
_DESCRIPTORS = 10_240
_REFUSAL = {
    "description": "A problem document",
    "content": {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


class _Gateway(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            openapi.complete(super().openapi())
        return super().openapi()


def create_app(backend: Backend) -> FastAPI:
    if backend.settings.api_key is None:
        raise ValueError("BPINN_API_KEY is not set. Only `bpinn serve` makes a key of its own.")
    gate = Gate(backend.settings.api_key.get_secret_value(), backend.keys, backend.browser_sessions)
    watcher = JobWatcher(backend.jobs, backend.broker, gate)
    app = _Gateway(
        title="bpinn",
        version=version("bpinn"),
        # FastAPI's own reference pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        responses={"4XX": _REFUSAL, "5XX": _REFUSAL},
        lifespan=lambda _: watcher.listening(),
    )
    app.state.job_watcher = watcher
    app.state.backend = backend
    app.state.gate = gate
    app.add_middleware(RequireKey, gate=gate)
    app.add_middleware(LogRequests)
    app.add_middleware(DropUnreadBody)
    answer_with_problems(app)
    for routes in _RESOURCES:
        app.include_router(routes.router)
    return app


def serve(backend: Backend, listener: socket.socket) -> None:
    # Each waiting client holds a descriptor, and macOS starts a process with 256.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
    # A request gives up the interpreter at each system call, and then waits this long for it.
    sys.setswitchinterval(0.001)
    config = uvicorn.Config(
        PaceRequests(create_app(backend)),
        # The access log would record the key in a sign-in link.
        access_log=False,
        log_config=None,
        timeout_graceful_shutdown=1,
        timeout_keep_alive=75,
    )
    # Or each full collection would walk every imported module, with all requests waiting.
    gc.freeze()
    _Server(config, backend.settings).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, settings: Settings) -> None:
        super().__init__(config)
        self._settings = settings

    async def on_tick(self, counter: int) -> bool:
        """The event loop calls this ten times a second, unless it is blocked."""
        if counter % 10 == 0:
            postpone_exit(self._settings)
        return await super().on_tick(counter)
