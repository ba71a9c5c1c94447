"""A request's document, from a JSON body or from a form that uploads its files in the same call."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool

from app.input_files import with_usable_files
from app.long_lists import MAX_DEPTH, refuse_long_lists
from app.problems import ProblemError
from app.uploads import BINARY, Part, is_multipart, limited_body, received_parts
from models.specs.faults import describe_faults
from store import json_text
from store.backend import Backend
from store.errors import StoreError, TooLargeError
from store.tables import Json

_Document = TypeVar("_Document", bound=BaseModel)
_Answer = TypeVar("_Answer")
_FILE_ID = re.compile(rb"\s*[0-9a-f]{26}\s*")
_MOST_VALUES, _MOST_LISTS = 1 << 24, 1 << 21
_LARGE_BODY_BYTES = 1 << 20
_ONE_LARGE_BODY = CapacityLimiter(1)
"""Parsing is bound by the interpreter lock, so more at once would only take more memory."""


async def submit(
    request: Request,
    backend: Backend,
    kind: type[_Document],
    accept: Callable[[Backend, _Document], _Answer],
    recognize: Callable[[str], None] | None = None,
) -> _Answer:
    """Read the document and pass it to `accept`. A refusal leaves none of its uploads behind.

    `recognize` first gets a hash of the body, and may raise to end the request there.
    """
    if is_multipart(request):
        async with received_parts(request, backend) as parts:
            if recognize:
                await run_in_threadpool(lambda: recognize(_hash_of_parts(parts)))
            return await run_in_threadpool(_Form(backend, parts).accept, kind, accept)
    chunks = limited_body(request, backend.settings.max_request_bytes, "BPINN_MAX_REQUEST_BYTES")
    body = b"".join([chunk async for chunk in chunks])

    def from_json() -> _Answer:
        document = _parsed(body, "request", kind)
        if recognize:
            recognize(_hash_of_json(document))
        return accept(backend, _validated(backend, kind, document))

    turn = _ONE_LARGE_BODY if len(body) > _LARGE_BODY_BYTES else None
    return await to_thread.run_sync(from_json, limiter=turn)


def _hash_of_json(document: object) -> str:
    return hashlib.sha256(json_text.dumps(document, sort_keys=True).encode()).hexdigest()


def _hash_of_parts(parts: list[Part]) -> str:
    """Not of the raw body, whose boundary is new each time that it is sent."""
    hashes = []
    for part in parts:
        with part.path.open("rb") as content:
            hashes.append((part.name, hashlib.file_digest(content, "sha256").hexdigest()))
    return _hash_of_json(sorted(hashes))


def body_schema(kind: type[BaseModel]) -> Json:
    """The OpenAPI description of a route that takes its document through `submit`."""
    text, file = {"type": "string"}, BINARY
    alone = {"measurement": file, "truth": file, "model": text, "name": text, "operator": text}
    request = 'The JSON document. In it, "@name" stands for the file in the part of that name.'
    parts = {"request": text | {"description": request}}
    for name in (name for name in alone if name in kind.model_fields):
        parts[name] = alone[name] | {"description": f"In place of the request's `{name}`."}
    if "operator" in parts:
        parts["psf"] = file | {"description": 'The operator is a convolution with this, or "auto".'}
    content = {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{kind.__name__}"}},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts}},
    }
    return {"requestBody": {"required": True, "content": content}}


def _parsed(content: bytes, field: str, kind: type[BaseModel]) -> Json:
    # In memory a number takes up to 50 bytes and a list 100, however short their text.
    if (
        content.count(b",") > _MOST_VALUES
        or content.count(b"[") + content.count(b"{") > _MOST_LISTS
    ):
        raise TooLargeError(
            "too_large",
            f"{field}: it holds over {_MOST_VALUES:,} values or {_MOST_LISTS:,} lists. "
            "Upload its arrays as files.",
        )
    refuse_long_lists(content, kind)
    try:
        document = json_text.loads(content)
        # A lone surrogate could not be stored. Plain ASCII holds none, but UTF-16 is no such text.
        if not content.isascii() or b"\\u" in content or b"\0" in content:
            json_text.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise ProblemError(
            400, "invalid_json", f"{field}: it is not JSON ({error}). Send one JSON object."
        ) from error
    if not isinstance(document, dict):
        raise ProblemError(422, "invalid_request", f"{field}: should be a JSON object.")
    return document


def _validated(backend: Backend, kind: type[_Document], document: Json) -> _Document:
    try:
        request = kind.model_validate(document)
    except ValidationError as error:
        raise ProblemError(422, "invalid_request", describe_faults(error.errors())) from error
    usable: _Document = with_usable_files(backend.files, request)
    return usable


class _Form:
    def __init__(self, backend: Backend, parts: list[Part]) -> None:
        self._backend = backend
        self._unused: dict[str, Part] = {}
        self._ids: dict[str, str] = {}
        self._uploaded: list[str] = []
        for part in parts:
            if self._unused.setdefault(part.name, part) is not part:
                raise _bad_part(part.name, "two parts have this name. Give each its own")

    def accept(
        self, kind: type[_Document], accept: Callable[[Backend, _Document], _Answer]
    ) -> _Answer:
        try:
            return accept(self._backend, _validated(self._backend, kind, self._document(kind)))
        except Exception:
            for file_id in self._uploaded:
                with suppress(StoreError):
                    self._backend.files.delete(file_id)
            raise

    def _document(self, kind: type[BaseModel]) -> Json:
        document: Json = {}
        if "request" in self._unused:
            document = _parsed(self._content("request"), "request", kind)
        for name in ("operator", "model", "name"):
            if name in self._unused and name in kind.model_fields:
                self._put(document, name, self._text_or_json(name, kind))
        document = dict(self._with_files(document, 0))
        for name in ("measurement", "truth"):
            if name in self._unused and name in kind.model_fields:
                self._put(document, name, self._file_id(name))
        if "psf" in self._unused and "operator" in kind.model_fields:
            operator = document.setdefault("operator", {"kind": "convolution"})
            if not isinstance(operator, dict):
                raise _bad_part("psf", "the request names its operator already. Send only one")
            part = self._unused["psf"]
            is_text = part.filename is None and part.path.stat().st_size == len("auto")
            is_auto = is_text and part.path.read_bytes() == b"auto" and self._unused.pop("psf")
            self._put(operator, "psf", "auto" if is_auto else self._file_id("psf"))
        for name in self._unused:
            raise _bad_part(
                name, f'nothing uses this part. Refer to it as "@{name}" in the `request` part'
            )
        return document

    def _put(self, document: Json, name: str, value: object) -> None:
        if document.get(name) not in (None, f"@{name}"):
            raise _bad_part(name, "it is given both as a part and in the request. Send only one")
        document[name] = value

    def _with_files(self, value: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ProblemError(422, "invalid_request", "request: it is nested too deeply.")
        if isinstance(value, dict):
            return {
                key: item if key == "select" else self._with_files(item, depth + 1)
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [self._with_files(item, depth + 1) for item in value]
        return self._file_id(value[1:]) if isinstance(value, str) and value[:1] == "@" else value

    def _file_id(self, name: str) -> str:
        if name not in self._ids:
            if (part := self._unused.pop(name, None)) is None:
                raise _bad_part(name, f'the request refers to "@{name}", but no part has that name')
            short = part.filename is None and part.path.stat().st_size < 64
            if short and _FILE_ID.fullmatch(content := part.path.read_bytes()):
                self._ids[name] = content.decode().strip()
            else:
                self._ids[name] = self._backend.files.add(part.folder, part.filename or name).id
                self._uploaded.append(self._ids[name])
        return self._ids[name]

    def _text_or_json(self, name: str, kind: type[BaseModel]) -> str | Json:
        content = self._content(name)
        text = content.decode("utf-8-sig", errors="replace").strip()
        return _parsed(content, name, kind) if text.startswith("{") else text

    def _content(self, name: str) -> bytes:
        path, limit = self._unused.pop(name).path, self._backend.settings.max_request_bytes
        if path.stat().st_size > limit:
            raise TooLargeError(
                "too_large", f"{name}: it is over {limit:,} bytes (BPINN_MAX_REQUEST_BYTES)."
            )
        return path.read_bytes()


def _bad_part(name: str, cause: str) -> ProblemError:
    return ProblemError(422, "invalid_form", f"{name or 'A part with no name'}: {cause}.")
