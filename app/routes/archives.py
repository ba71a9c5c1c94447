"""The results of several jobs as one zip, which is sent while it is made."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated, Literal
from zipfile import ZipFile, ZipInfo

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from app.common import Store
from app.downloads import CHUNK_BYTES, Download, file_responses, streamed
from app.job_files import array_file, bundle_file, download_name, regions_file
from app.job_state import state_of
from app.problems import ProblemError
from store.backend import Backend
from store.errors import ConflictError, StoreError
from store.formats.writers.bundles import BUNDLE_WRITERS
from store.tables import Job

router = APIRouter(prefix="/v1", tags=["results"])
_ZIP = "application/zip"
_MOST_JOBS = 1000
_Member = tuple[str, Iterable[bytes]]


@router.get(
    "/results.zip", response_class=StreamingResponse, responses={200: file_responses([_ZIP])[200]}
)
def download_archive(
    request: Request,
    store: Store,
    jobs: Annotated[str, Query(description=f"Up to {_MOST_JOBS} ids, with commas between them.")],
    extension: Annotated[
        Literal["tif", "ome.tif", "npy", "csv", "png", "h5", "mat"],
        Query(alias="format", description="Of the arrays."),
    ] = "tif",
) -> StreamingResponse:
    """A folder for each job, with its arrays, its regions and the job itself as `job.json`."""
    ids = list(dict.fromkeys(filter(None, map(str.strip, jobs.split(",")))))
    if not 0 < len(ids) <= _MOST_JOBS:
        raise ProblemError(422, "invalid_request", f"jobs: give from 1 to {_MOST_JOBS} ids.")
    folders: dict[str, str] = {}
    for job in map(store.jobs.get, ids):
        if not job.done:
            raise ConflictError(
                "no_results", f"The job {job.id} is {job.status}. Wait for it, or leave it out."
            )
        name = download_name(job, "", with_id=True)
        folders[job.id] = job.id if name in folders.values() else name
    members = _while_admitted(request, _members(store, folders, extension))
    return streamed(_zipped(members), "results.zip", _ZIP)


def _while_admitted(request: Request, members: Iterable[_Member]) -> Iterator[_Member]:
    for member in members:
        if request.app.state.gate.ended({request.state.credential}):
            yield "MISSING.txt", [b"The key or the sign-in ended during the download.\n"]
            return
        yield member


def _members(store: Backend, folders: dict[str, str], extension: str) -> Iterator[_Member]:
    """The status has been sent by now, so a file that cannot be made leaves its cause instead."""
    for job_id, folder in folders.items():
        missing = []
        try:
            job = store.jobs.get(job_id)
        except StoreError as error:
            missing.append(f"job.json: {error}\n")
        else:
            yield f"{folder}/job.json", [state_of(job).model_dump_json(indent=2).encode()]
            for name, download in _files(store, job, extension).items():
                try:
                    yield f"{folder}/{name}", _content(store, download())
                except (StoreError, ProblemError, FileNotFoundError) as error:
                    cause = "it is gone" if isinstance(error, OSError) else error
                    missing.append(f"{name}: {cause}\n")
        if missing:
            yield f"{folder}/MISSING.txt", ["".join(missing).encode()]


def _files(store: Backend, job: Job, extension: str) -> dict[str, Callable[[], Download]]:
    files: dict[str, Callable[[], Download]] = {}
    if extension not in BUNDLE_WRITERS:
        for name in job.results:
            files[f"{name}.{extension}"] = partial(array_file, store, job, name, extension)
    elif job.results:
        files[f"results.{extension}"] = partial(bundle_file, store, job, extension)
    if job.regions:
        files["regions.csv"] = partial(regions_file, job)
    return files


def _content(store: Backend, download: Download) -> Iterator[bytes]:
    if download.stream:
        return download.stream()
    file = (path := download.written(store.blobs)).open("rb")
    shutil.rmtree(path.parent)  # The open file lasts, and nothing stays if the client leaves.

    def chunks() -> Iterator[bytes]:
        with file:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")

    return chunks()


class _Pipe:
    """Keeps what ZipFile writes until it is taken. It cannot seek, which ZipFile allows for."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._pieces.append(data)
        return len(data)

    def take(self) -> bytes:
        taken, self._pieces = b"".join(self._pieces), []
        return taken

    def flush(self) -> None: ...

    def close(self) -> None: ...


def _zipped(members: Iterable[_Member]) -> Iterator[bytes]:
    """Not compressed, since noisy floating-point numbers hardly shrink."""
    pipe = _Pipe()
    with ZipFile(pipe, "w") as archive:
        for name, chunks in members:
            about = ZipInfo(name, time.localtime()[:6])
            about.external_attr = 0o100644 << 16
            with archive.open(about, "w", force_zip64=True) as member:
                for chunk in chunks:
                    member.write(chunk)
                    yield pipe.take()
    yield pipe.take()
