"""The stored form of an upload: its arrays end to end in one blob, and a record of each.

The values are raw and little-endian, so that workers map them and never run a decoder.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from store.errors import ConflictError
from store.formats.base import Array, Values

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Record = dict[str, Any]

FORMAT_VERSION = 1
BLOB_NAME = "arrays"
_ALIGNMENT = 64
_OPTIONAL = ("unit", "aliases", "columns", "members", "positions", "no_signal")


def pack(arrays: Iterable[Array], folder: Path) -> list[Record]:
    with (folder / BLOB_NAME).open("wb") as blob:
        records = []
        for array in arrays:
            records.append(whole := _pack_one(array, blob))
            records += [_volume(array, whole, name) for name in array.volumes]
            records += [_part(array, whole, index) for index in range(len(array.parts))]
        return records


def require_known_version(record: Record) -> None:
    if (version := record["format_version"]) > FORMAT_VERSION:
        raise ConflictError(
            "newer_file",
            f"The file was stored by a later release of bpinn (format {version}). Upgrade "
            "bpinn, or upload it again.",
        )


def dense(folder: Path, record: Record) -> Values:
    """The values, mapped rather than read."""
    if "sparse" in record:
        return sparse(folder, record).toarray()
    return _mapped(folder, record)


def sparse(folder: Path, record: Record) -> "csr_array":
    from scipy.sparse import csc_array  # Slow to import, and seldom needed.

    data, indices, indptr = (_mapped(folder, part) for part in record["sparse"])
    return csc_array((data, indices, indptr), shape=tuple(record["shape"])).tocsr()


def _pack_one(array: Array, blob: IO[bytes]) -> Record:
    record: Record = {
        "format_version": FORMAT_VERSION,
        "name": printable(array.name),
        "shape": [int(size) for size in array.shape],
        "dtype": array.dtype.name,
        "axes": array.axes,
    }
    if parts := array.sparse:
        record["sparse"] = [
            {"shape": [p.size], "dtype": p.dtype.name, "offset": _append(blob, [p], p.dtype)}
            for p in (parts.data, parts.indices, parts.indptr)
        ]
    else:
        record |= {"offset": _append(blob, array.blocks(), array.dtype), "order": array.order}
    record |= {flag: True for flag in ("preferred", "padded") if getattr(array, flag)}
    if any(array.spacings):
        record["spacings"] = [s and {**s, "unit": printable(s["unit"])} for s in array.spacings]
    if any(array.channels):
        record["channels"] = [_printable_texts(channel) for channel in array.channels]
    if array.scan:
        record["scan"] = _printable_texts(array.scan)
    for key in _OPTIONAL:
        if value := getattr(array, key):
            is_text = isinstance(value, str)
            record[key] = printable(value) if is_text else [printable(name) for name in value]
    return record


def _volume(array: Array, whole: Record, name: str) -> Record:
    """A record that shares its values with the whole stack's."""
    stretch, step = array.volumes[name]
    inherited = ("format_version", "dtype", "order", "unit", "padded")
    return {key: whole[key] for key in inherited if key in whole} | {
        "name": printable(name),
        "shape": [len(stretch), *whole["shape"][1:]],
        "axes": f"Z{array.axes[1:]}",
        "offset": whole["offset"] + stretch.start * array.nbytes // array.shape[0],
        "spacings": [step, *whole.get("spacings", [None] * len(array.shape))[1:]],
    }


def _part(array: Array, whole: Record, index: int) -> Record:
    """It shares its values with the whole too."""
    leading = len(array.axes) - len(array.axes.lstrip("TC"))
    record = {key: whole[key] for key in ("format_version", "dtype", "order")}
    record |= {key: whole[key][leading:] for key in ("shape", "axes", "spacings") if key in whole}
    if channels := whole.get("channels"):
        record["channels"] = [channels[index % len(channels)]]
    offset = whole["offset"] + index * array.nbytes // len(array.parts)
    return record | {"name": printable(array.parts[index]), "offset": offset}


def _append(blob: IO[bytes], blocks: Iterable[Values], dtype: np.dtype[Any]) -> int:
    blob.write(bytes(-blob.tell() % _ALIGNMENT))
    offset = blob.tell()
    for block in blocks:
        blob.write(np.ascontiguousarray(block, dtype.newbyteorder("<")).view(np.uint8).data)
    return offset


def _mapped(folder: Path, record: Record) -> Values:
    return np.asarray(
        np.memmap(
            folder / BLOB_NAME,
            np.dtype(record["dtype"]).newbyteorder("<"),
            mode="r",
            offset=record["offset"],
            shape=tuple(record["shape"]),
            order=record.get("order", "C"),
        )
    )


def _printable_texts(fields: Mapping[str, object]) -> Record:
    return {key: printable(v) if isinstance(v, str) else v for key, v in fields.items()}


def printable(text: str) -> str:
    """Names come from the file, and may hold what neither JSON nor a database takes."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:1000])
