"""The arrays and files of one call, read as the service reads uploads."""

import math
import os
import sys
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from bpinn.encoding import as_numbers
from bpinn.errors import InputError, MissingFileError
from bpinn.library.scratch import scratch_folder
from store.errors import NotFoundError
from store.formats.base import Values
from store.formats.decoded import DecodedFiles, named_warnings
from store.formats.packing import FORMAT_VERSION, Record, printable
from store.formats.reading import decode
from store.formats.source import Limits, Source
from store.formats.stored import StoredArray

_MOST_EXPANSION = 2000
"""The service's default. It is the one limit that tells a damaged header from a large file."""


@dataclass(frozen=True)
class LocalFile:
    id: str
    name: str
    format: str
    arrays: list[Record]
    warnings: list[dict[str, str]] = field(default_factory=list)


class LocalFiles(DecodedFiles):
    """Files are decoded into a temporary folder, and arrays stay in memory."""

    def __init__(self) -> None:
        self._files: dict[str, LocalFile] = {}
        self._ids: dict[Path, str] = {}
        self._held: dict[str, Values] = {}

    @property
    def warnings(self) -> list[dict[str, str]]:
        return named_warnings((file.name, file.warnings) for file in self._files.values())

    def add_path(self, path: Path, field: str) -> str:
        if path in self._ids:
            return self._ids[path]
        if not path.is_file():
            cause = "is a folder. Zip it, or give a file" if path.is_dir() else "does not exist"
            raise MissingFileError("unknown_file", f"{field}: {str(path)!r} {cause}.")
        file_id, name = self._new_id(), printable(path.name)
        self.folder(file_id).mkdir()
        with warnings.catch_warnings():
            # Libraries remark on every odd file. What matters is in the reader's own warnings.
            warnings.simplefilter("ignore")
            decoded = decode(
                Source(path, name, _limits(), path.stat().st_size), self.folder(file_id)
            )
        self._files[file_id] = LocalFile(file_id, name, **decoded)
        self._ids[path] = file_id
        return file_id

    def add_array(self, data: Any, field: str) -> str:
        values: Any = data if issparse(data) else as_numbers(data, field)
        if values.dtype.kind not in "biufc" or not math.prod(values.shape):
            raise InputError("no_numbers", f"{field}: it is empty, or holds no numbers.")
        if not isinstance(data, np.memmap):
            # A result may read it again, after the caller has changed or reused the array.
            values = values.astype(values.dtype.newbyteorder("="), copy=True)
        if not issparse(values):
            (values := values.view()).flags.writeable = False
        record = {"format_version": FORMAT_VERSION, "name": "data", "axes": ""}
        record |= {"shape": list(values.shape), "dtype": values.dtype.name}
        self._held[file_id := self._new_id()] = values
        self._files[file_id] = LocalFile(file_id, field, "npy", [record])
        return file_id

    def find(self, file_id: str) -> LocalFile | None:
        return self._files.get(file_id)

    def get(self, file_id: str) -> LocalFile:
        if file := self.find(file_id):
            return file
        raise NotFoundError(
            "unknown_file",
            f"{file_id!r} is the id of an upload. Give the file's path, or an array.",
        )

    def folder(self, file_id: str) -> Path:
        return self._scratch / file_id

    def array(self, file_id: str, select: str | None) -> StoredArray:
        if file_id not in self._held:
            return super().array(file_id, select)
        return _HeldArray(self._held[file_id], self._files[file_id], select)

    @cached_property
    def _scratch(self) -> Path:
        return scratch_folder(self)

    def _new_id(self) -> str:
        return f"array{len(self._files)}"


class _HeldArray(StoredArray):
    def __init__(self, values: Any, file: LocalFile, select: str | None) -> None:
        super().__init__(Path(), file.arrays, select, repr(file.name))
        self._values = values

    @cached_property
    def _whole(self) -> Values:
        return np.asarray(self._values if (matrix := self.sparse()) is None else matrix.toarray())

    def sparse(self) -> csr_array | None:
        return None if isinstance(self._values, np.ndarray) else csr_array(self._values)


def _limits() -> Limits:
    expansion = int(os.environ.get("BPINN_MAX_EXPANSION") or _MOST_EXPANSION)
    return Limits(sys.maxsize, expansion, sys.maxsize, sys.maxsize, math.inf)
