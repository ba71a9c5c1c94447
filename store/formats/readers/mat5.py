"""MATLAB's v5 to v7 files. Fields and cells are named like paths: `scan/frames/0`."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from store.formats.base import Array, cut_short
from store.formats.readers import sparse
from store.formats.source import Source

_HEADER_BYTES = 128
_COMPRESSED = 15


def read(source: Source) -> list[Array]:
    source.require_bytes(_declared_bytes(source))
    for _, shape, kind in scipy.io.whosmat(str(source.path), appendmat=False):
        if kind in ("cell", "struct"):
            source.require_members(math.prod(shape))
        elif kind not in ("sparse", "logical"):  # A sparse logical matrix is listed as logical.
            source.require_bytes(math.prod(shape))
    variables = scipy.io.loadmat(str(source.path), appendmat=False, spmatrix=False)
    arrays: list[Array] = []
    for name, value in variables.items():
        if not name.startswith("__"):
            for array in _arrays(source, name, value):
                arrays.append(array)
                source.require_members(len(arrays))
    return arrays


def skip_object(source: Source, name: str) -> None:
    source.warn(
        "object_skipped",
        f"{name!r} is a MATLAB object, such as a table, and was not read. To use it, save it "
        "as a plain matrix (table2array).",
    )


def _declared_bytes(source: Source) -> int:
    """Each variable's first tag gives its whole size, cells and fields included."""
    stream, size = source.open(), source.path.stat().st_size
    order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    total, position = 0, _HEADER_BYTES
    while position < size:
        stream.seek(position)
        kind, stored = struct.unpack(f"{order}II", stream.read(8))
        declared = stored
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(stream.read(4096), 8)
            declared = struct.unpack(f"{order}II", tag)[1]
        total += declared
        position += 8 + stored
    if position > size:
        raise cut_short(size, position)
    return total


def _arrays(source: Source, name: str, value: Any) -> Iterator[Array]:
    if scipy.sparse.issparse(value):
        yield sparse.declare(source, name, value)
    elif isinstance(value, MatlabOpaque):
        skip_object(source, name)
    elif isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        source.require_members(value.size)
        for index, item in enumerate(value.ravel(order="F")):
            prefix = name if value.size == 1 else f"{name}/{index}"
            for field in value.dtype.names:
                yield from _arrays(source, f"{prefix}/{field}", item[field])
    elif value.dtype.hasobject:
        source.require_members(value.size)
        for index, item in enumerate(value.ravel(order="F")):
            yield from _arrays(source, f"{name}/{index}", item)
    else:
        yield Array.of(name, value)
