"""HDF5 and NeXus. Each dataset of numbers is an array, named by its path."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np

from store.formats.base import Array, Spacing, Values, slabs, spacing
from store.formats.readers import imaris, ismrmrd
from store.formats.readers.hdf5_links import Named, chunk_count, datasets, open_self_contained, text
from store.formats.readers.hdf5_scans import describe_scans
from store.formats.source import Source
from store.formats.unmeasured import without_fill

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}
_NETCDF_FILL = 9.969209968386869e36
"""What netCDF leaves in floats that were never written, with no attribute to say so."""


def read(source: Source) -> list[Array]:
    file = open_self_contained(source)
    if imaris.is_imaris(file):
        return imaris.read(source, file)
    # Every dataset is checked before any is searched for fill values.
    named = list(datasets(source, file))
    return arrays_of(source, named)


def arrays_of(source: Source, named: Iterable[Named], prefix: str = "") -> list[Array]:
    found: dict[Any, list[Array]] = {}
    for path, dataset, group in named:
        name = prefix + path
        if dataset.id not in found and ismrmrd.holds_readouts(dataset, group):
            found[dataset.id] = ismrmrd.read(source, name[: name.rfind("/") + 1], dataset, group)
        elif dataset.id not in found:
            found[dataset.id] = _arrays(source, name, dataset)
        elif len(found[dataset.id]) == 1:
            found[dataset.id][0].aliases.append(name)
        for array in found[dataset.id]:
            if len(array.shape) == 1 and not array.positions:
                array.positions = _nexus_axis(group, name, dataset)
    arrays = [array for arrays in found.values() for array in arrays]
    describe_scans(source, arrays)
    return arrays


def declare(name: str, dataset: h5py.Dataset) -> Array:
    """A dataset's values, with a pair of fields read as complex numbers."""
    fields: tuple[str, ...] = dataset.dtype.names or ()
    paired = tuple(field.lower() for field in fields) in _COMPLEX_FIELDS
    dtype = np.result_type(dataset.dtype[0], np.complex64) if paired else dataset.dtype

    def blocks() -> Iterator[Values]:
        for block in _slabs(dataset):
            if paired:
                joined = np.empty(block.shape, dtype)
                joined.real, joined.imag = block[fields[0]], block[fields[1]]
            yield joined if paired else block

    return Array(name, dataset.shape + dtype.shape, dtype.base, blocks)


def _arrays(source: Source, name: str, dataset: h5py.Dataset) -> list[Array]:
    if dataset.shape is None or dataset.id.get_type().get_class() == h5py.h5t.STRING:
        return []
    array = declare(name, dataset)
    if array.dtype.names:
        return [_field(name, dataset, field) for field in array.dtype.names]
    if not array.holds_numbers:
        return [array]
    array.unit = text(_attribute(dataset, "units")) or text(_attribute(dataset, "unit"))
    axes = text(_attribute(dataset, "axes"))
    if re.fullmatch("[TZCYXS]+", axes) and len(set(axes)) == len(axes) == len(array.shape) > 1:
        array.axes = axes
    array.spacings = _spacings(dataset, len(array.shape))
    fills = _fill_values(dataset)
    if not _is_written(dataset) and dataset.fillvalue not in fills:
        source.warn(
            "unwritten_data",
            f"Parts of {name!r} were never written, and read as {dataset.fillvalue}.",
        )
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        source.warn(
            "scaling_not_applied",
            f"{name!r} has a scale_factor or add_offset. Its values were read as stored.",
        )
    if fills.size:
        marker = f"the fill value of {name!r}, {fills[0]:g}"
        array = without_fill(source, array, lambda block: np.isin(block, fills), marker)
    return [array]


def _fill_values(dataset: h5py.Dataset) -> Values:
    """What stands for a missing sample, by the conventions of netCDF."""
    if dataset.dtype.kind not in "iuf":
        return np.zeros(0)
    given = [np.ravel(_attribute(dataset, key)) for key in ("_FillValue", "missing_value")]
    fills = [fill for some in given if some.dtype.kind in "iuf" for fill in some]
    if dataset.dtype.kind != "f":
        return np.array(fills)
    if float(dataset.fillvalue) == _NETCDF_FILL:
        fills.append(_NETCDF_FILL)
    # The attribute may have more digits than the samples.
    return np.array([fill for fill in fills if not np.isnan(fill)], dataset.dtype)


def _field(name: str, dataset: h5py.Dataset, field: str) -> Array:
    dtype = dataset.dtype[field]
    return Array(
        f"{name}/{field}",
        dataset.shape + dtype.shape,
        dtype.base,
        lambda: (block[field] for block in _slabs(dataset)),
    )


def _slabs(dataset: h5py.Dataset) -> Iterator[Values]:
    # Whole chunks, so that none is decompressed twice.
    return slabs(dataset, dataset.chunks[0] if dataset.chunks else 1)


def _is_written(dataset: h5py.Dataset) -> bool:
    if dataset.is_virtual:
        return True
    if not dataset.chunks:
        return bool(dataset.id.get_storage_size()) or dataset.size == 1
    return bool(dataset.id.get_num_chunks() >= chunk_count(dataset))


def _spacings(dataset: h5py.Dataset, ndim: int) -> list[Spacing | None]:
    """From our own bundles, or from the attribute that Fiji's HDF5 plugin and ilastik use."""
    steps, units = _attribute(dataset, "spacing"), _attribute(dataset, "spacing_units")
    if np.shape(steps) == np.shape(units) == (ndim,):
        return [spacing(step, text(unit)) for step, unit in zip(steps, units, strict=True)]
    sizes = _attribute(dataset, "element_size_um")
    if np.ndim(sizes) != 1:
        return []
    return ([None] * ndim + [spacing(size, "um") for size in sizes])[len(sizes) :]


def _nexus_axis(group: h5py.Group, name: str, dataset: h5py.Dataset) -> str:
    """The path of a signal's axis, which NeXus gives on the group or, of old, on the signal."""
    folder, leaf = posixpath.split(name)
    axis = text(_attribute(dataset, "axes"))
    if not axis and text(_attribute(group, "signal")) == leaf:
        axis = text(_attribute(group, "axes"))
    return posixpath.join(folder, axis) if axis and axis != leaf else ""


def _attribute(item: Any, name: str) -> Any:
    try:
        return item.attrs.get(name)
    except (OSError, TypeError):  # Of a type that h5py cannot map. The values do not depend on it.
        return None
