"""Request bodies, streamed into scratch folders so that memory does not grow with their size."""

import shutil
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool

from app.problems import ProblemError
from store.backend import Backend
from store.blobs import Blobs
from store.errors import TooLargeError
from store.files import UPLOAD_NAME
from store.tables import Json

_MAX_PARTS = 10_000
_BATCH_BYTES = 1 << 20
BINARY = {"type": "string", "format": "binary"}
_ONE_FILE = BINARY | {"description": "The file. Its part may have any name."}
ONE_FILE_BODY: Json = {
    "requestBody": {
        "content": {
            "application/octet-stream": {"schema": BINARY},
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": _ONE_FILE}}
            },
        }
    }
}


@dataclass(frozen=True)
class Part:
    """One part of a form, or a whole raw body."""

    name: str
    filename: str | None
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / UPLOAD_NAME


def only_file(parts: list[Part]) -> Part:
    if len(parts) != 1:
        raise ProblemError(
            422,
            "invalid_form",
            f"The form has {len(parts)} files. Send one in each call, or a zip for a stack.",
        )
    return parts[0]


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/")


@asynccontextmanager
async def received_parts(request: Request, backend: Backend) -> AsyncIterator[list[Part]]:
    """The body on disk. Whatever the caller has not kept is removed afterwards."""
    spool = _Spool(backend.blobs)
    try:
        limit = backend.settings.max_upload_bytes
        chunks = limited_body(request, limit, "BPINN_MAX_UPLOAD_BYTES")
        if is_multipart(request):
            await _read_form(request, chunks, spool)
        else:
            spool.begin("", None)
            await _pour(chunks, spool.write)
        spool.close()
        yield spool.parts
    finally:
        with suppress(OSError):  # On a full disk, closing fails too.
            spool.close()
        for part in spool.parts:
            shutil.rmtree(part.folder, ignore_errors=True)


async def limited_body(request: Request, limit: int, setting: str) -> AsyncIterator[bytes]:
    refusal = TooLargeError(
        "too_large", f"The body is over the limit of {limit:,} bytes ({setting}). Split it."
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    received = 0
    async for chunk in request.stream():
        if (received := received + len(chunk)) > limit:
            raise refusal
        yield chunk


class _Spool:
    def __init__(self, blobs: Blobs) -> None:
        self._blobs = blobs
        self._stream: BinaryIO | None = None
        self.parts: list[Part] = []

    def begin(self, name: str, filename: str | None) -> None:
        if len(self.parts) == _MAX_PARTS:
            raise TooLargeError("too_many_parts", f"The form has over {_MAX_PARTS} parts.")
        self.close()
        self.parts.append(Part(name, filename, self._blobs.new_scratch()))
        self._stream = self.parts[-1].path.open("wb")

    def write(self, data: bytes) -> None:
        if self._stream:
            self._blobs.require_room()
            self._stream.write(data)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None


async def _pour(chunks: AsyncIterator[bytes], write: Callable[[bytes], object]) -> None:
    batch = bytearray()
    async for chunk in chunks:
        batch += chunk
        if len(batch) >= _BATCH_BYTES:
            await run_in_threadpool(write, bytes(batch))
            batch.clear()
    await run_in_threadpool(write, bytes(batch))


async def _read_form(request: Request, chunks: AsyncIterator[bytes], spool: _Spool) -> None:
    boundary = parse_options_header(request.headers["content-type"])[1].get(b"boundary")
    if not boundary:
        raise _bad_form("its Content-Type names no boundary. Let the client set that header")
    field, value = bytearray(), bytearray()
    headers: dict[bytes, bytes] = {}
    ended: list[bool] = []

    def end_header() -> None:
        headers[bytes(field).lower()] = bytes(value)
        field.clear()
        value.clear()

    def begin_content() -> None:
        options = parse_options_header(headers.get(b"content-disposition", b""))[1]
        text = {key: option.decode(errors="replace") for key, option in options.items()}
        spool.begin(text.get(b"name", ""), text.get(b"filename"))

    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": headers.clear,
                "on_header_field": lambda data, start, end: field.extend(data[start:end]),
                "on_header_value": lambda data, start, end: value.extend(data[start:end]),
                "on_header_end": end_header,
                "on_headers_finished": begin_content,
                "on_part_data": lambda data, start, end: spool.write(data[start:end]),
                "on_end": lambda: ended.append(True),
            },
        )
        await _pour(chunks, parser.write)
    except FormParserError as error:
        raise _bad_form(str(error)) from error
    if not ended:
        raise _bad_form("it ends before its closing boundary")


def _bad_form(cause: str) -> ProblemError:
    return ProblemError(400, "invalid_form", f"The multipart body cannot be read: {cause}.")
