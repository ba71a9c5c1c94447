"""Turn a call's arguments into a request's JSON, with an id in place of each array and file."""

import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpinn.errors import InputError

ARRAY_FIELDS = frozenset(
    {"measurement", "measurements", "truth", "truths", "array", "file", "mean", "std"}
    | {"psf", "mask", "angles_deg", "angles_rad", "flat", "dark", "coils", "matrix"}
    | {"weights", "labels", "roi"}
    | {"beads", "image_key", "trajectory", "times", "lifetimes", "response", "axis"}
    | {"correlation"}
)
"""The fields that take an uploaded file."""
_LISTS_OF_ARRAYS = ("measurements", "truths")
_MOST_LISTED = 4096
_FILE_ID = re.compile("[0-9a-f]{26}")


def names_a_file(field: str, value: object) -> bool:
    return (
        field in ARRAY_FIELDS
        and isinstance(value, str)
        and value != "auto"
        and not _FILE_ID.fullmatch(value)
    )


class RequestEncoder(ABC):
    @abstractmethod
    def file_id(self, data: object, name: str) -> str:
        """Keep an array, or the file at a path. `name` is the field that holds it."""

    def request(self, fields: Mapping[str, object]) -> dict[str, Any]:
        return {name: self.encoded(name, v) for name, v in fields.items() if v is not None}

    def encoded(self, field: str, value: Any) -> Any:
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
            return [self.encoded(each, item) for item in value]
        if hasattr(value, "__array__") or hasattr(value, "tocsr"):
            if (field in ARRAY_FIELDS and len(np.shape(value))) or _is_no_list(field, value):
                return self.file_id(value, field)
            return self.encoded(field, np.asarray(_detached(value)).tolist())
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(
                "invalid_request", f"{field}: it is {value}. Give a finite number, or leave it out."
            )
        return value


def _is_no_list(field: str, value: Any) -> bool:
    """Whether it can only be an array, in a field that a plugin has named."""
    shape = np.shape(value)
    is_large = len(shape) > 1 and math.prod(shape) > _MOST_LISTED and field != "outline"
    return is_large or (bool(shape) and "complex" in str(getattr(value, "dtype", "")))


def as_numbers(data: Any, name: str) -> NDArray[Any]:
    """With NaN for None, and for what a masked array hides."""
    try:
        is_list = isinstance(data, list | tuple)
        values = (
            np.ma.asarray([*map(_detached, data)]) if is_list else np.asanyarray(_detached(data))
        )
        if values.dtype == object:
            values = values.astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(
            "invalid_request", f"{name}: it should hold only numbers, in rows of equal length."
        ) from error
    if np.ma.is_masked(values):
        # The hidden numbers would pass for measured ones.
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    return np.asarray(values)


def _detached(data: Any) -> Any:
    """NumPy cannot read a torch tensor that has a gradient, lies on a GPU or holds bfloat16."""
    if not hasattr(data, "resolve_conj"):
        return data
    is_short = data.is_floating_point() and data.element_size() < 4
    return (data.float() if is_short else data).numpy(force=True)
