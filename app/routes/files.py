"""Uploading files, and reading back what the service found in them."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from app.common import After, Limit, Page, Remark, Store, timestamp
from app.downloads import array_download
from app.problems import ProblemError
from app.uploads import received_parts
from store.files import largest_array
from store.tables import File

router = APIRouter(prefix="/v1/files", tags=["files"])

_BINARY = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "application/octet-stream": {"schema": _BINARY},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BINARY}}},
}


class ArrayDescription(BaseModel):
    name: str
    shape: list[int]
    dtype: str
    axes: str


class FileDescription(BaseModel):
    id: str
    name: str
    format: str
    shape: list[int]
    dtype: str
    arrays: list[ArrayDescription]
    warnings: list[Remark]
    created_at: str


def _description(file: File) -> FileDescription:
    largest = largest_array(file)
    return FileDescription(
        id=file.id,
        name=file.name,
        format=file.format,
        shape=largest["shape"],
        dtype=largest["dtype"],
        arrays=[ArrayDescription.model_validate(array) for array in file.arrays],
        warnings=[Remark.model_validate(warning) for warning in file.warnings],
        created_at=timestamp(file.created_at),
    )


@router.post("", status_code=201, openapi_extra={"requestBody": {"content": _UPLOAD_BODY}})
async def upload_file(
    request: Request, response: Response, store: Store, name: str = ""
) -> FileDescription:
    """Upload one file, as the raw body or as a form."""
    async with received_parts(request, store) as parts:
        if len(parts) != 1:
            raise ProblemError(
                422, "invalid_form", f"The form has {len(parts)} parts. Send one file in each call."
            )
        name = name or parts[0].filename or ""
        file = await run_in_threadpool(store.files.add, parts[0].folder, name)
    response.headers["Location"] = f"/v1/files/{file.id}"
    return _description(file)


@router.get("")
def list_files(store: Store, after: After = "", limit: Limit = 100) -> Page[FileDescription]:
    """Newest first."""
    files, cursor = store.files.page(after, limit)
    return Page(items=[_description(file) for file in files], next=cursor)


@router.get("/{file_id}")
def get_file(file_id: str, store: Store) -> FileDescription:
    return _description(store.files.get(file_id))


@router.get("/{file_id}/array.{extension}", response_class=FileResponse)
def download_array(
    file_id: str, extension: str, store: Store, select: str | None = None
) -> FileResponse:
    """The numbers as the service read them, as npy, tif, csv or png."""
    values, axes = store.files.open(file_id, select)
    return array_download(store.blobs, values, axes or "", "array", extension)
