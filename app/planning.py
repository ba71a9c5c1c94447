"""The gateway plans a request in outline only, which bounds its time and its memory."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import TypeVar

from pydantic import BaseModel

from models.specs.arrays import Arrays, FileArray
from models.specs.limits import Header, Limits
from models.specs.outlines import outline_of
from store.backend import Backend
from store.errors import NotFoundError
from store.files import Files
from store.formats.selection import select_array, size
from store.formats.stored import FILLED

_Plan = TypeVar("_Plan")
_LARGE_BYTES = 16 << 20
_one_large_plan = threading.Lock()


def limits_of(backend: Backend) -> Limits:
    return Limits.of(backend.settings)


def outlined(
    backend: Backend, request: BaseModel, plan: Callable[[Arrays], _Plan], path: str = ""
) -> _Plan | None:
    """Once the headers of the request's arrays pass. Large instruments are loaded in turn."""
    loaded = limits_of(backend).check_headers(request, partial(_header, backend.files), path)
    with _one_large_plan if loaded > _LARGE_BYTES else nullcontext():
        return outline_of(plan, backend.files)


def _header(files: Files, array: FileArray) -> Header:
    try:
        select = array.select and array.select.removeprefix(FILLED)
        chosen = select_array(files.get(array.file).arrays, select, array.file)
    except NotFoundError:  # The plan names it, with its field.
        return Header(0, is_complex=False)
    record = chosen.record
    if "sparse" in record:
        values = sum(map(size, record["sparse"])) + sum(record["shape"])
    else:
        values = size(record) // (1 if chosen.member is None else record["shape"][0])
    return Header(values, record["dtype"].startswith("complex"))
