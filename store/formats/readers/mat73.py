"""MATLAB's v7.3 files: HDF5 with the axes reversed. Arrays come out as from a v5 file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from store.formats.base import Array
from store.formats.readers import hdf5, sparse
from store.formats.readers.hdf5_links import check_storage, datasets, open_self_contained, text
from store.formats.readers.mat5 import skip_object
from store.formats.source import Source

_NUMERIC = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_CONTAINERS = {"", "struct", "cell"}


def read(source: Source) -> list[Array]:
    file = open_self_contained(source)
    for _ in datasets(source, file):  # The walk refuses what is stored elsewhere.
        pass
    walk = _Walk(source, file)
    return [a for name in file if not name.startswith("#") for a in walk.arrays(name, file[name])]


class _Walk:
    def __init__(self, source: Source, file: h5py.File) -> None:
        self._source = source
        self._file = file
        self._visits = 0

    def arrays(self, name: str, item: Any) -> Iterator[Array]:
        self._visits += 1
        self._source.require_members(self._visits)
        if isinstance(item, h5py.Dataset):
            check_storage(self._source, name, item)
        kind = text(item.attrs.get("MATLAB_class"))
        if item.attrs.get("MATLAB_empty") or kind in ("char", "function_handle"):
            return
        if kind not in _NUMERIC | _CONTAINERS:
            skip_object(self._source, name)
        elif "MATLAB_sparse" in item.attrs:
            yield self._sparse(name, item)
        elif isinstance(item, h5py.Group):
            yield from self._struct(name, item)
        elif _holds_references(item):
            for index, cell in enumerate(self._referred(item)):
                yield from self.arrays(f"{name}/{index}", cell)
        else:
            array = hdf5.declare(name, item)
            yield replace(array, shape=array.shape[::-1], order="F")

    def _struct(self, name: str, group: h5py.Group) -> Iterator[Array]:
        for field in group:
            item = self._child(group, field)
            # In an array of structs, each field is a list of references with no class.
            if _holds_references(item) and "MATLAB_class" not in item.attrs:
                for index, value in enumerate(self._referred(item)):
                    yield from self.arrays(f"{name}/{index}/{field}", value)
            else:
                yield from self.arrays(f"{name}/{field}", item)

    def _child(self, group: h5py.Group, key: str) -> Any:
        """A reference can lead to a group that has no name, whose links were never checked."""
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise self._source.points_elsewhere(f"{key!r} is a link", "save it again in MATLAB")
        return group[key]

    def _referred(self, dataset: h5py.Dataset) -> Iterator[Any]:
        self._source.require_members(dataset.size)
        return (self._file[reference] for reference in np.ravel(dataset[()]))

    def _sparse(self, name: str, group: h5py.Group) -> Array:
        parts = {key: self._child(group, key) for key in group if key in ("data", "ir", "jc")}
        for part in parts.values():
            check_storage(self._source, name, part)
        self._source.require_bytes(sum(part.nbytes for part in parts.values()))
        indptr = parts["jc"][()].astype(np.int64)
        data, indices = np.zeros(0), np.zeros(0, np.int64)
        if "data" in parts:
            data, indices = hdf5.declare(name, parts["data"]).load(), parts["ir"][()]
        shape = (int(group.attrs["MATLAB_sparse"]), len(indptr) - 1)
        matrix = scipy.sparse.csc_array((data, indices.astype(np.int64), indptr), shape=shape)
        return sparse.declare(self._source, name, matrix)


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None
