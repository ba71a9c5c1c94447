"""Arrays as files to download, which must work on a full disk too."""

import io
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from fastapi import Response
from fastapi.responses import FileResponse, StreamingResponse
from numpy.typing import NDArray
from starlette.types import Receive, Scope, Send

from app.problems import ProblemError
from app.uploads import BINARY
from store.blobs import Blobs
from store.errors import NotFoundError, is_disk_full
from store.formats.geometry import Geometry
from store.formats.writers import WRITERS
from store.formats.writers.bundles import BUNDLE_WRITERS, Bundle

_Writer = TypeVar("_Writer")
CHUNK_BYTES = 1 << 20
"""Each costs a hand-over to a thread."""
_MEMORY_FOLDER = Path("/dev/shm")
_MOST_IN_MEMORY = 64 << 20
"""Of values. As text they take about five times as much."""


def file_responses(media_types: Iterable[str]) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI description of a download, whole or in ranges."""
    content = {media_type: {"schema": BINARY} for media_type in media_types}
    return {200: {"content": content}, 206: {"description": "A range of it", "content": content}}


ARRAY_RESPONSES = file_responses(writer.media_type for writer in WRITERS.values())
BUNDLE_RESPONSES = file_responses(writer.media_type for writer in BUNDLE_WRITERS.values())


@dataclass(frozen=True)
class Download:
    """A file that is written when it is asked for."""

    extension: str
    media_type: str
    write: Callable[[Path], None]
    size: int = 0
    """The bytes of its arrays."""
    stream: Callable[[], Iterator[bytes]] | None = None
    """Its content, if that can be made without a file."""

    def response(self, blobs: Blobs, stem: str) -> Response:
        name = f"{stem}.{self.extension}"
        try:
            return _ScratchResponse(self.written(blobs), media_type=self.media_type, filename=name)
        except ProblemError:
            if self.stream is None:
                raise
            return streamed(self.stream(), name, self.media_type)

    def written(self, blobs: Blobs) -> Path:
        """In a new folder, which the caller removes. Off the storage's disk if that is full."""
        places = [blobs.scratch_root, Path(tempfile.gettempdir())]
        if self.size <= _MOST_IN_MEMORY and _MEMORY_FOLDER.is_dir():
            places.append(_MEMORY_FOLDER)
        for place in places:
            try:
                if shutil.disk_usage(place).free > self.size:
                    return self._written_in(place)
            except Exception as error:
                if not is_disk_full(error):
                    raise
        raise ProblemError(
            507,
            "storage_full",
            f"The service has no room left to write this as {self.extension}. Download its "
            "arrays as npy, which needs none, or delete old jobs or files first.",
        )

    def _written_in(self, place: Path) -> Path:
        path = Path(tempfile.mkdtemp(dir=place), f"download.{self.extension}")
        try:
            self.write(path)
        except BaseException:
            shutil.rmtree(path.parent)
            raise
        return path


def array_download(values: NDArray[Any], geometry: Geometry, extension: str) -> Download:
    write, media_type = _writer(WRITERS, extension)
    stream = (lambda: _npy_chunks(values)) if extension == "npy" else None
    return Download(
        extension, media_type, lambda path: write(path, values, geometry), values.nbytes, stream
    )


def bundle_download(bundle: Bundle, extension: str) -> Download:
    write, media_type = _writer(BUNDLE_WRITERS, extension)
    size = sum(values.nbytes for values, _ in bundle.arrays.values())
    return Download(extension, media_type, lambda path: write(path, bundle), size)


def streamed(chunks: Iterator[bytes], name: str, media_type: str) -> StreamingResponse:
    disposition = FileResponse("", filename=name).headers["content-disposition"]
    return StreamingResponse(chunks, 200, {"Content-Disposition": disposition}, media_type)


def _writer(writers: Mapping[str, _Writer], extension: str) -> _Writer:
    if extension not in writers:
        raise NotFoundError(
            "unknown_format", f"there is no format {extension!r}. Use {', '.join(writers)}."
        )
    return writers[extension]


def _npy_chunks(values: NDArray[Any]) -> Iterator[bytes]:
    about = np.lib.format.header_data_from_array_1_0(values) | {"fortran_order": False}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), about)
    yield header.getvalue()
    step = CHUNK_BYTES // values.itemsize
    for start in range(0, values.size, step):
        yield values.flat[start : start + step].tobytes()


class _ScratchResponse(FileResponse):
    """Removes its folder however the transfer ends, which a background task would not."""

    chunk_size = CHUNK_BYTES

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            shutil.rmtree(Path(self.path).parent, ignore_errors=True)
