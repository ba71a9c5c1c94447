"""Every refusal as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy import exc
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from app.common import Reply
from models.common.errors import InputError, TooMuchWorkError
from models.specs.faults import describe_faults
from store.catalog import KEY
from store.errors import (
    ConflictError,
    DamagedError,
    NotFoundError,
    QueueFullError,
    RevokedError,
    StoreError,
    TooLargeError,
    UnavailableError,
    is_database_damaged,
    is_disk_full,
)

_log = logging.getLogger(__name__)
PROBLEM_TYPE = "application/problem+json"
_STATUS_OF = {
    RevokedError: 401,
    NotFoundError: 404,
    ConflictError: 409,
    TooLargeError: 413,
    QueueFullError: 429,
    DamagedError: 500,
    UnavailableError: 503,
}
_RETRY_AFTER = {"Retry-After": "5"}


class Problem(Reply):
    """A refusal, as RFC 9457 lays it out."""

    type: str = "about:blank"
    """Always this. See `code`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    code: str
    """It does not change between releases."""
    detail: str
    """The field at fault, the cause and the remedy."""


class ProblemError(Exception):
    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code


def problem(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    # A lone surrogate in the user's JSON must not break the reply that quotes it.
    detail = detail.encode(errors="backslashreplace").decode()
    document = Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail)
    if status in (429, 503):
        headers = _RETRY_AFTER
    elif status == 401:
        headers = {"WWW-Authenticate": "Bearer"}
    return JSONResponse(document.model_dump(), status, headers, PROBLEM_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    for kind in (
        ProblemError,
        InputError,
        StoreError,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        exc.SQLAlchemyError,
        OSError,
        MemoryError,
        Exception,
    ):
        app.add_exception_handler(kind, answer)


def answer(request: HTTPConnection, error: Exception) -> JSONResponse:
    match error:
        case ProblemError():
            return problem(error.status, error.code, str(error))
        case InputError():
            return problem(
                413 if isinstance(error, TooMuchWorkError) else 422, error.code, error.detail
            )
        case FileNotFoundError() if key := KEY.search(str(error)):
            catalog = request.app.state.backend.catalog
            return answer(request, catalog.refusal(key[0], f"a file of {key[0]} is missing"))
        case StoreError():
            if isinstance(error, DamagedError):
                _log.error("%s", error)
            status = next((s for kind, s in _STATUS_OF.items() if isinstance(error, kind)), 422)
            return problem(status, error.code, str(error))
        case RequestValidationError():
            return problem(422, "invalid_request", describe_faults(error.errors()))
        case HTTPException():
            detail = f"{request.scope['method']} {request.url.path}: {error.detail}. See /docs."
            code = HTTPStatus(error.status_code).name.lower()
            return problem(error.status_code, code, detail, error.headers)
        case ClientDisconnect():
            return problem(400, "incomplete_body", "The connection closed before the body ended.")
    _log.error("A request failed", extra={"path": request.scope["path"]}, exc_info=error)
    if is_disk_full(error):
        detail = "The service's storage is full. Delete old jobs or files, then send it again."
        return problem(507, "storage_full", detail)
    if isinstance(error, MemoryError):
        detail = "The gateway ran out of memory checking this request. Send smaller arrays."
        return problem(413, "too_large", detail)
    if is_database_damaged(error):
        detail = "The database is damaged. Run `bpinn check`, and restore a backup."
        return problem(500, "damaged_database", detail)
    if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError):
        return problem(503, "database_unavailable", "The database does not answer. Try again.")
    return problem(500, "internal_error", "The service failed. Its log has the cause.")
