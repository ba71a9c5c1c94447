"""Arrays as files to download."""

import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fastapi.responses import FileResponse
from numpy.typing import NDArray
from starlette.types import Receive, Scope, Send

from app.uploads import BINARY
from store.blobs import Blobs
from store.errors import NotFoundError
from store.formats.geometry import Geometry
from store.formats.writers import WRITERS
from store.formats.writers.bundles import BUNDLE_WRITERS, Bundle

_Writer = TypeVar("_Writer")


def file_responses(media_types: Iterable[str]) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI description of a download, whole or in ranges."""
    content = {media_type: {"schema": BINARY} for media_type in media_types}
    return {200: {"content": content}, 206: {"description": "A range of it", "content": content}}


ARRAY_RESPONSES = file_responses(writer.media_type for writer in WRITERS.values())
BUNDLE_RESPONSES = file_responses(writer.media_type for writer in BUNDLE_WRITERS.values())


def array_download(
    blobs: Blobs, values: NDArray[Any], geometry: Geometry, stem: str, extension: str
) -> FileResponse:
    write, media_type = _writer(WRITERS, extension)
    return download(blobs, lambda path: write(path, values, geometry), stem, extension, media_type)


def bundle_download(blobs: Blobs, bundle: Bundle, stem: str, extension: str) -> FileResponse:
    write, media_type = _writer(BUNDLE_WRITERS, extension)
    return download(blobs, lambda path: write(path, bundle), stem, extension, media_type)


def _writer(writers: Mapping[str, _Writer], extension: str) -> _Writer:
    if extension not in writers:
        raise NotFoundError(
            "unknown_format", f"there is no format {extension!r}. Use {', '.join(writers)}."
        )
    return writers[extension]


def download(
    blobs: Blobs, write: Callable[[Path], None], stem: str, extension: str, media_type: str
) -> FileResponse:
    folder = blobs.new_scratch()
    path = folder / f"download.{extension}"
    try:
        write(path)
    except BaseException:
        shutil.rmtree(folder)
        raise
    return _ScratchResponse(path, media_type=media_type, filename=f"{stem}.{extension}")


class _ScratchResponse(FileResponse):
    """Removes its folder however the transfer ends, which a background task would not."""

    chunk_size = 1 << 20  # Each costs a hand-over to a thread.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            shutil.rmtree(Path(self.path).parent, ignore_errors=True)
