"""The application, and the server that runs it."""

import socket
from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from app.auth import RequireKey
from app.problems import Problem, answer_with_problems
from app.routes import files, home, jobs, models, operators, probes, results
from models.specs.requests import Inversion, Simulation, Training
from store.backend import Backend


class _Gateway(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add what FastAPI cannot see: documents that routes read themselves, and the key."""
        document = super().openapi()
        _, schemas = models_json_schema(
            [(k, "validation") for k in (Inversion, Training, Simulation, operators.NamedOperator)],
            ref_template="#/components/schemas/{model}",
        )
        document["components"]["schemas"] |= schemas["$defs"]
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]
        # FastAPI describes events in a field of OpenAPI 3.2, which 3.1 tools refuse.
        events = document["paths"]["/v1/jobs/{job_id}/events"]["get"]["responses"]["200"]
        events["content"] = {"text/event-stream": {"schema": {"type": "string"}}}
        return document


def create_app(backend: Backend) -> FastAPI:
    if backend.settings.api_key is None:
        raise ValueError("BPINN_API_KEY is not set. Only `bpinn serve` makes a key of its own.")
    app = _Gateway(
        title="bpinn",
        version=version("bpinn"),
        redoc_url=None,
        responses={"4XX": {"model": Problem, "description": "A problem document"}},
    )
    app.state.backend = backend
    app.state.key = backend.settings.api_key.get_secret_value()
    app.add_middleware(RequireKey, key=app.state.key)
    answer_with_problems(app)
    for module in (files, jobs, results, models, operators, probes, home):
        app.include_router(module.router)
    return app


def serve(backend: Backend, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(backend),
        # The access log would record the key in a sign-in link.
        access_log=False,
        log_level="warning",
        timeout_graceful_shutdown=1,
        timeout_keep_alive=75,
    )
    uvicorn.Server(config).run([listener])
