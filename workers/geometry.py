"""Carry pixel size and a signal's axis from a job's input to its results."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from models.specs.arrays import Array, FileArray
from models.specs.outcome import Along, Output
from store.files import Files
from store.formats.base import Spacing, spacing
from store.formats.geometry import Geometry, SignalAxis, positions_name
from store.formats.selection import name_and_unit
from store.formats.stored import StoredArray
from store.tables import Json


def save_results(
    files: Files, request: Json, source: Array, outputs: Mapping[str, Output], folder: Path
) -> Json:
    """Write the results into `folder`, and return what the job's row keeps about each.

    `source` is the input that their `along` refers to.
    """
    stored = files.array(source.file, source.select) if isinstance(source, FileArray) else None
    about = {}
    for name, output in outputs.items():
        geometry = _result_geometry(_input_geometry(stored, source, output), output, request)
        _save(output, geometry, folder, name)
        about[name] = geometry.to_json()
    return about


def _save(output: Output, geometry: Geometry, folder: Path, name: str) -> None:
    if isinstance(output.values, np.memmap):
        output.values.flush()
    else:
        np.save(folder / f"{name}.npy", output.values)
    if geometry.signal_axis:
        np.save(folder / f"{positions_name(name)}.npy", geometry.signal_axis.positions)


def _input_geometry(stored: StoredArray | None, source: Array, output: Output) -> Geometry:
    if stored is None or not isinstance(source, FileArray):
        return Geometry()
    # A table serves as a picture too, and then the result also runs along its second axis.
    as_signal = all(along is None or along.axis == 0 for along in output.along)
    signal = stored.signal() if as_signal and len(source.axes or "") <= 1 else None
    return signal[1] if signal else stored.geometry


def _result_geometry(source: Geometry, output: Output, request: Json) -> Geometry:
    spacings = [_resampled(source, along) for along in output.along]
    signal_axis = None
    for index, along in enumerate(output.along):
        if along and source.signal_axis and along.axis == source.signal_axis.index:
            at = along.start + along.step * np.arange(output.values.shape[index])
            signal_axis = source.signal_axis.resampled(index, at)
            spacings[index] = spacings[index] or _even_spacing(signal_axis)
    if output.along[-2:] == (None, None) and (pixel := _tomogram_pixel(request)):
        spacings[-2:] = [pixel, pixel]
    return Geometry(output.axes, spacings, signal_axis)


def _resampled(source: Geometry, along: Along | None) -> Spacing | None:
    if along is None or (even := source.spacing(along.axis)) is None:
        return None
    start = even.get("start", 0.0) + even["step"] * along.start
    return spacing(even["step"] * along.step, even["unit"], start)


def _even_spacing(axis: SignalAxis) -> Spacing | None:
    return spacing(axis.even_step(), name_and_unit(axis.heading)[1], float(axis.positions[0]))


def _tomogram_pixel(request: Json) -> Spacing | None:
    """In the unit that the user measured the scanner in, which the request does not name."""
    operator = request.get("operator") or {}
    if "measurement" not in request or operator.get("kind") != "tomography":
        return None
    return spacing(operator.get("pixel_size"), "")
