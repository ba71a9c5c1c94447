"""All of a job's arrays in one file, with what it takes to reproduce them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.io

from store import json_text
from store.errors import FormatError
from store.formats.base import Values
from store.formats.geometry import Geometry

BUNDLE_VERSION = 1
_MAT_VARIABLE_BYTES = 2**31


@dataclass(frozen=True)
class Bundle:
    arrays: Mapping[str, tuple[Values, Geometry]]
    per_slice: Mapping[str, list[float]]
    documents: Mapping[str, Any]
    """Each is stored as JSON text."""


def _write_hdf5(path: Path, bundle: Bundle) -> None:
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = BUNDLE_VERSION
        for name, (values, geometry) in bundle.arrays.items():
            dataset = file.create_dataset(name, data=values)
            dataset.attrs["axes"] = geometry.axes
            if any(geometry.spacings):
                steps, units = geometry.flat_spacings(values.ndim)
                dataset.attrs.update(spacing=steps, spacing_units=units)
            if geometry.channel_names:
                dataset.attrs["channel_names"] = list(geometry.channel_names)
            if axis := geometry.signal_axis:
                positions = file.create_dataset(f"positions/{name}", data=axis.positions)
                positions.make_scale(axis.heading)
                dataset.dims[axis.index].attach_scale(positions)
        for name, figures in bundle.per_slice.items():
            file[f"per_slice/{name}"] = np.array(figures)
        for name, document in bundle.documents.items():
            file[name] = json_text.dumps(document)


def _write_mat(path: Path, bundle: Bundle) -> None:
    if any(values.nbytes >= _MAT_VARIABLE_BYTES for values, _ in bundle.arrays.values()):
        raise FormatError(
            "unfit_format", "An array is over the 2 GB that a MAT file holds. Ask for results.h5."
        )
    variables: dict[str, Any] = {"format_version": BUNDLE_VERSION}
    for name, (values, geometry) in bundle.arrays.items():
        variables[name] = values
        steps, units = geometry.flat_spacings(values.ndim)
        about = {"axes": geometry.axes, "spacing": steps, "spacing_units": np.array(units, object)}
        if geometry.channel_names:
            about["channel_names"] = np.array(geometry.channel_names, object)
        if axis := geometry.signal_axis:
            about |= {"positions": axis.positions, "heading": axis.heading}
        variables.setdefault("geometry", {})[name] = about
    variables |= {name: json_text.dumps(document) for name, document in bundle.documents.items()}
    if bundle.per_slice:
        variables["per_slice"] = dict(bundle.per_slice)
    scipy.io.savemat(path, variables, oned_as="column", long_field_names=True)


class BundleWriter(NamedTuple):
    write: Callable[[Path, Bundle], None]
    media_type: str


BUNDLE_WRITERS = {
    "h5": BundleWriter(_write_hdf5, "application/x-hdf5"),
    "mat": BundleWriter(_write_mat, "application/x-matlab-data"),
}
