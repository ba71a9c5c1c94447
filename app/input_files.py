"""What a file means that depends on the field of the request that names it."""

from typing import Any

from pydantic import BaseModel

from models.common.errors import InputError
from models.specs.arrays import FileArray, InlineArray
from store.errors import NotFoundError
from store.formats.decoded import DecodedFiles
from store.formats.stored import FILLED

_TRUTHS = ("truth", "truths")
_SIGNALS = (*_TRUTHS, "measurement", "measurements", "psf", "beads", "response")


def with_usable_files(files: DecodedFiles, value: Any, path: str = "", field: str = "") -> Any:
    """The request, with no padding in its truths. Refused if a table has lost its signal."""
    if isinstance(value, FileArray):
        return _usable(files, value, path, field) if field in _SIGNALS else value
    if isinstance(value, BaseModel) and not isinstance(value, InlineArray):
        changes = {
            name: usable
            for name, item in value
            if (usable := with_usable_files(files, item, f"{path}.{name}".lstrip("."), name))
            is not item
        }
        return value.model_copy(update=changes)
    if isinstance(value, list) and value and isinstance(value[0], BaseModel | str):
        return [with_usable_files(files, v, f"{path}[{i}]", field) for i, v in enumerate(value)]
    return value


def _usable(files: DecodedFiles, array: FileArray, path: str, field: str) -> FileArray:
    try:
        stored = files.array(array.file, array.select)
    except NotFoundError as error:
        # A list of a training may have thousands more, and each takes a look at the records.
        if array.file and error.code == "unknown_file" and path.endswith("]"):
            raise InputError(error.code, f"{path}: {error}") from error
        return array  # Named later, with the request's other faults.
    if stored.no_signal:
        raise InputError(
            "no_signal",
            f"{path}: the table's column {stored.no_signal} is empty or holds no numbers, and "
            "what is left looks like an axis or error bars, not a signal. Export it again with "
            'its values, or "select" the column to use.',
        )
    if stored.padded and field in _TRUTHS:
        return array.model_copy(update={"select": FILLED + (array.select or "")})
    return array
