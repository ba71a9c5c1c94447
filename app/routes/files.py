"""Uploading files, and reading back what the service found in them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app.common import After, Limit, Page, Remark, Reply, Store, deletion, timestamp
from app.downloads import ARRAY_RESPONSES, array_download
from app.uploads import ONE_FILE_BODY, Part, only_file, received_parts
from store.backend import Backend
from store.formats.geometry import Geometry
from store.formats.selection import largest
from store.tables import File, Json

_MAX_NAME_BYTES = 4096


@asynccontextmanager
async def _with_decoder(app: FastAPI) -> AsyncIterator[None]:
    decoder = app.state.backend.files.decoder
    decoder.start()
    yield
    decoder.stop()


router = APIRouter(prefix="/v1/files", tags=["files"], lifespan=_with_decoder)


class ChannelDescription(Reply):
    """A channel's name and optics. 0 or empty where the file does not say."""

    name: str = ""
    """Such as its dye."""
    microscope: str = ""
    """Such as `widefield`, `confocal`, `multiphoton` or `sted`."""
    na: float = 0.0
    """The objective's numerical aperture."""
    immersion_index: float = 0.0
    """The refractive index of the immersion medium."""
    emission_nm: float = 0.0
    """The wavelength that was detected."""
    excitation_nm: float = 0.0
    """The wavelength that lit the sample."""
    pinhole_au: float = 0.0
    """The pinhole's diameter in Airy units."""
    pinhole_um: float = 0.0
    """The pinhole's own diameter, not projected into the sample."""
    magnification: float = 0.0
    """The objective's."""
    color: str = ""
    """The colour that the file shows it in, as `#rrggbb`."""


class ScanDescription(Reply):
    """A tomographic scan. The texts name other arrays. 0 or empty where the file does not say."""

    angles_deg: list[float] = Field([])
    """One for each frame, flats and darks included."""
    angles: str = ""
    """The array of the angles."""
    image_key: str = ""
    """The array that tells projections, flats and darks apart."""
    flat: str = ""
    """The array of the flat fields."""
    dark: str = ""
    """The array of the dark fields."""
    source_to_axis_mm: float = 0.0
    """From the source to the rotation axis."""
    source_to_detector_mm: float = 0.0
    """From the source to the detector."""
    detector_spacing_mm: float = 0.0
    """From one detector cell to the next."""
    aligned: str = ""
    """The array of these projections with the stated shifts undone, which jobs use."""


class ArrayDescription(Reply):
    """One array of a file."""

    name: str
    """What `select` takes."""
    shape: list[int]
    """Its size along each axis."""
    dtype: str
    """Its number type, as NumPy names it."""
    axes: str
    """A letter for each axis, if the file names them."""
    spacing: list[float]
    """The step along each axis; 0 where the file gives none."""
    spacing_units: list[str]
    """The unit of each step."""
    unit: str
    """That of its values."""
    columns: list[str]
    """The headings of a table."""
    members: list[str]
    """The files of a zip, in the order that they were stacked."""
    sparse: bool
    """Whether it is stored as a sparse matrix."""
    channels: list[ChannelDescription]
    """One for each channel, if the file describes them."""
    scan: ScanDescription
    """What the file states of a tomographic scan."""


class FileDescription(Reply):
    """An upload, as it was read."""

    id: str
    """It stands for the file wherever a request takes an array."""
    name: str
    """The name that it was uploaded under."""
    format: str
    """As its content shows it, such as `tiff`."""
    shape: list[int]
    """That of its main array."""
    dtype: str
    """That of its main array."""
    arrays: list[ArrayDescription]
    """All that it holds."""
    warnings: list[Remark]
    """What was skipped, guessed or reordered. Each job that uses the file repeats them."""
    created_at: str
    """When it was uploaded."""


def _array_description(record: Json) -> ArrayDescription:
    steps, units = Geometry(spacings=record.get("spacings", ())).flat_spacings(len(record["shape"]))
    defaults = {"unit": "", "columns": [], "members": [], "channels": [], "scan": {}}
    derived = {"spacing": steps, "spacing_units": units, "sparse": "sparse" in record}
    return ArrayDescription.model_validate(defaults | record | derived)


def _description(file: File) -> FileDescription:
    main = largest(file.arrays)
    return FileDescription(
        id=file.id,
        name=file.name,
        format=file.format,
        shape=main["shape"],
        dtype=main["dtype"],
        arrays=[_array_description(record) for record in file.arrays],
        warnings=[Remark.model_validate(warning) for warning in file.warnings],
        created_at=timestamp(file.created_at),
    )


def _add(store: Backend, parts: list[Part], name: str) -> File:
    labels = [part for part in parts if part.name == "name" and part.filename is None]
    content = only_file([part for part in parts if part not in labels])
    if labels and not name:
        with labels[0].path.open("rb") as label:
            name = label.read(_MAX_NAME_BYTES).decode(errors="replace")
    return store.files.add(content.folder, name or content.filename or "")


@router.post("", status_code=201, openapi_extra=ONE_FILE_BODY)
async def upload_file(
    request: Request,
    response: Response,
    store: Store,
    name: Annotated[
        str, Query(description="What to call it. Its content decides its format.")
    ] = "",
) -> FileDescription:
    """Upload one file, as the raw body or as a form."""
    async with received_parts(request, store) as parts:
        file = await run_in_threadpool(_add, store, parts, name)
    response.headers["Location"] = f"/v1/files/{file.id}"
    return _description(file)


@router.get("")
def list_files(
    store: Store,
    after: After = "",
    limit: Limit = 100,
    search: Annotated[
        str, Query(max_length=200, description="Words that must all occur in its name.")
    ] = "",
) -> Page[FileDescription]:
    """Newest first."""
    files, cursor = store.files.page(after, limit, search)
    return Page(items=[_description(file) for file in files], next=cursor)


@router.get("/{file_id}")
def get_file(file_id: str, store: Store) -> FileDescription:
    return _description(store.files.get(file_id))


@router.get("/{file_id}/array.{extension}", response_class=FileResponse, responses=ARRAY_RESPONSES)
def download_array(
    file_id: str,
    extension: str,
    store: Store,
    select: Annotated[str | None, Query(description="Which array of the file.")] = None,
) -> Response:
    """The numbers as the service read them, as npy, tif, ome.tif, csv or png."""
    array = store.files.array(file_id, select)
    # A CSV would gain the axis as a column, which is not the array that was asked for.
    geometry = replace(array.geometry, signal_axis=None)
    return array_download(array.values, geometry, extension).response(store.blobs, "array")


@deletion(router, "/{file_id}")
def delete_file(file_id: str, store: Store) -> None:
    """Refused while a dataset, operator, schedule or unfinished job uses it."""
    store.files.delete(file_id)
