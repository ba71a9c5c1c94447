"""Turn a request that holds arrays and files into JSON, by uploading them."""

import io
import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bpinn.client.connection import Connection
from bpinn.client.job import Remark
from bpinn.errors import ServiceError

ARRAY_FIELDS = frozenset(
    {"measurement", "measurements", "truth", "truths", "array", "file", "mean", "std"}
    | {"psf", "mask", "angles_deg", "angles_rad", "flat", "dark", "coils", "matrix"}
    | {"weights", "labels", "roi"}
    | {"beads", "image_key", "trajectory", "times", "lifetimes", "response", "axis"}
    | {"correlation"}
)
"""The fields that take an uploaded file."""
_LISTS_OF_ARRAYS = ("measurements", "truths")
_FILE_ID = re.compile("[0-9a-f]{26}")

OnUpload = Callable[[str, float], object]


def names_a_file(field: str, value: object) -> bool:
    return (
        field in ARRAY_FIELDS
        and isinstance(value, str)
        and value != "auto"
        and not _FILE_ID.fullmatch(value)
    )


class Uploads:
    """Sends each file once, and keeps what the service remarked as it read them."""

    def __init__(self, connection: Connection, on_upload: OnUpload | None = None) -> None:
        self._connection = connection
        self._on_upload = on_upload or (lambda name, fraction: None)
        self._ids: dict[Path, str] = {}
        self.warnings: list[Remark] = []

    def request(self, fields: Mapping[str, object]) -> dict[str, Any]:
        return {name: self._json(name, v) for name, v in fields.items() if v is not None}

    def file_id(self, data: object, name: str) -> str:
        if isinstance(data, str | os.PathLike):
            path = Path(data).expanduser()
            if path not in self._ids:
                with path.open("rb") as stream:
                    self._ids[path] = self._send(stream, path.name)
            return self._ids[path]
        return self._send(_encoded(data, name), name)

    def _send(self, stream: BinaryIO, name: str) -> str:
        size = stream.seek(0, os.SEEK_END)
        try:
            file = self._connection.upload(stream, name, lambda n: self._on_upload(name, n / size))
        except ServiceError as error:
            if error.code in ("unreachable", "unauthorized") or repr(name) in error.detail:
                raise
            raise ServiceError(error.code, f"{name}: {error}") from None
        for warning in file["warnings"]:
            self.warnings.append(warning | {"message": f"{name}: {warning['message']}"})
        return str(file["id"])

    def _json(self, field: str, value: Any) -> Any:
        if field in _LISTS_OF_ARRAYS and not isinstance(value, list | tuple):
            value = [value]
        if isinstance(value, Mapping):
            return self.request(value)
        if isinstance(value, os.PathLike) or names_a_file(field, value):
            return self.file_id(value, field)
        if isinstance(value, list | tuple | range):
            if field in ARRAY_FIELDS and field not in _LISTS_OF_ARRAYS:
                return self.file_id(value, field)
            # Each of the measurements is a measurement, and each of the truths a truth.
            each = field.removesuffix("s") if field in _LISTS_OF_ARRAYS else field
            return [self._json(each, item) for item in value]
        if hasattr(value, "__array__") or hasattr(value, "tocsr"):
            if field in ARRAY_FIELDS and np.ndim(value):
                return self.file_id(value, field)
            return self._json(field, np.asarray(value).tolist())
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{field}: it is {value}. Give a finite number, or leave it out.")
        return value


def _encoded(data: Any, name: str) -> BinaryIO:
    stream = io.BytesIO()
    if hasattr(data, "tocsr"):
        from scipy.sparse import save_npz

        save_npz(stream, data.tocsr())
        return stream
    try:
        values = np.ma.asarray(data) if isinstance(data, list | tuple) else np.asanyarray(data)
        if values.dtype == object:
            values = values.astype(float)  # None becomes NaN.
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{name}: it should hold only numbers, in rows of equal length."
        ) from error
    if np.ma.is_masked(values):
        # The format has no mask, so the hidden numbers would pass for measured ones.
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    np.save(stream, np.asarray(values), allow_pickle=False)
    return stream
