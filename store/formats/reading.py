"""Run a file's reader, and turn whatever goes wrong into a clear refusal."""

import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from store.errors import FormatError, StoreError
from store.formats.base import Array, Values
from store.formats.packing import pack
from store.formats.registry import Format, kind_of_compound_file, kind_of_zip, read_head, sniff
from store.formats.source import Source
from store.formats.units import is_known
from store.formats.zip_directory import require_few_members

_OUR_FAULT = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EMFILE, errno.ENFILE)
_MAX_AXES = 8
_MAX_CAUSE = 600


def decode(source: Source, folder: Path) -> dict[str, Any]:
    """Pack the file's arrays into `folder`, and return its format, arrays and warnings."""
    with source.cleanup:
        found = identify(source)
        arrays = pack(declare(source, found), folder)
        if found.module == "compressed":
            found = found.reader().content_format(source)
    return {"format": found.name, "arrays": arrays, "warnings": source.warnings}


def identify(source: Source) -> Format:
    head = read_head(source.path)
    if not head:
        raise FormatError("empty_file", f"{source.label} is empty. Send the file's bytes.")
    found = sniff(head)
    with _refusing(source, found):
        if found.name == "zip":
            require_few_members(source)
            return kind_of_zip(source.path)
        return kind_of_compound_file(source.path, found) if found.name == "xrm" else found


def declare(source: Source, found: Format) -> list[Array]:
    """The file's arrays of numbers, known to be within the limits."""
    with _refusing(source, found):
        everything: list[Array] = found.reader().read(source)
        arrays = [array for array in everything if array.holds_numbers]
        for array in arrays:
            if len(array.shape) > _MAX_AXES or min(array.shape, default=1) < 0:
                raise ValueError(f"it declares the shape {array.shape}")
    if not arrays:
        others = ", ".join(f"{array.dtype} {array.shape}" for array in everything[:5])
        raise FormatError(
            "no_numbers",
            f"{source.label} holds no array of numbers{f', only {others}' if others else ''}.",
        )
    source.require_members(len(arrays))
    source.require_bytes(sum(array.nbytes for array in arrays))
    for array in arrays:
        array.blocks = partial(_checked, source, found, array, array.blocks)
        _check_units(source, array)
    return arrays


def _check_units(source: Source, array: Array) -> None:
    """A signal's axis may be in any unit. A picture's steps are compared with other lengths."""
    if len(array.shape) < 2 or array.columns is not None:
        return
    axes = array.axes or "YX".rjust(len(array.shape))
    for axis, even in zip(axes, array.spacings, strict=False):
        if axis in "XYZT" and even and not is_known(even["unit"]):
            source.warn_of_unit("A step in time" if axis == "T" else "The pixel size", even["unit"])


def _checked(
    source: Source, found: Format, array: Array, blocks: Callable[[], Iterable[Values]]
) -> Iterator[Values]:
    """The blocks, provided that they are what the header declared."""
    with _refusing(source, found):
        count = 0
        for block in blocks():
            if (count := count + block.size) > array.size:
                break
            yield block.astype(array.dtype, casting="safe", copy=False)
        if count != array.size:
            raise ValueError(f"its data do not fit the shape {array.shape} that it declares")


@contextmanager
def _refusing(source: Source, found: Format) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except Exception as error:  # Decoders meet damage with every kind of exception.
        if isinstance(error, OSError) and error.errno in _OUR_FAULT:
            raise
        cause = " ".join(str(error).replace(str(source.path), source.name).split())
        if isinstance(error, MemoryError):
            cause = "it takes far more memory than its headers declare"
        elif not cause or not _says_why(error):
            cause = f"it is damaged or incomplete ({cause or type(error).__name__})"
        raise FormatError(
            "unreadable_file",
            f"{source.label} cannot be read as {found.title}: {cause[:_MAX_CAUSE].rstrip('.')}.",
        ) from error


def _says_why(error: Exception) -> bool:
    """A seek to a damaged offset, or damaged text, gives a message that means nothing alone."""
    is_bad_seek = isinstance(error, OSError) and error.errno == errno.EINVAL
    is_obscure = is_bad_seek or isinstance(error, UnicodeError)
    return isinstance(error, ValueError | OSError) and not is_obscure
