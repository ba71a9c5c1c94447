"""Carry pixel size, channel names and a signal's axis from a job's input to its results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from models.common.outcome import Along, Output, ResultSpacing
from models.specs.arrays import Array, FileArray
from store.formats.base import Spacing, spacing
from store.formats.decoded import DecodedFiles
from store.formats.geometry import Geometry, SignalAxis, positions_name
from store.formats.selection import name_and_unit
from store.formats.stored import StoredArray


def result_geometries(
    files: DecodedFiles, source: Array, outputs: Mapping[str, Output]
) -> dict[str, Geometry]:
    """`source` is the input that their `along` refers to."""
    stored = files.array(source.file, source.select) if isinstance(source, FileArray) else None
    return {
        name: _result_geometry(_input_geometry(stored, source, output), output)
        for name, output in outputs.items()
    }


def save_results(
    files: DecodedFiles, source: Array, outputs: Mapping[str, Output], folder: Path
) -> dict[str, Any]:
    """Write the results into `folder`, and return what the job's row keeps about each."""
    geometries = result_geometries(files, source, outputs)
    for name, output in outputs.items():
        _save(output, geometries[name], folder, name)
    return {name: geometry.to_json() for name, geometry in geometries.items()}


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


def _result_geometry(source: Geometry, output: Output) -> Geometry:
    spacings = [_resampled(source, along) for along in output.along]
    signal_axis = None
    for index, along in enumerate(output.along):
        if along and source.signal_axis and along.axis == source.signal_axis.index:
            at = along.start + along.step * np.arange(output.values.shape[index])
            signal_axis = source.signal_axis.resampled(index, at)
            spacings[index] = spacings[index] or _even_spacing(signal_axis)
    if output.axis:
        signal_axis = SignalAxis(output.values.ndim - 1, *output.axis)
        spacings[-1] = _even_spacing(signal_axis)
    if (given := output.spacing) and (pixel := spacing(given.pixel, given.unit)):
        spacings[-given.axes :] = [pixel] * given.axes
        spacings = _with_slice_spacing(spacings, source, output, given)
    axes = output.axes or _stack_axes(source, output)
    has_channels = "C" in axes or "C" not in source.axes
    result = Geometry(axes, spacings, signal_axis)
    return result.with_channels_of(source) if has_channels else result


def _stack_axes(source: Geometry, output: Output) -> str:
    """Channels and time points stay what they are, whatever the operator makes of each slice."""
    kept = [source.axes[along.axis] if along and source.axes else "" for along in output.along]
    kept = [letter if letter in ("C", "T") else "" for letter in kept]
    if not any(kept):
        return ""
    others = iter("XYZ".ljust(len(kept), "I"))
    return "".join(letter or next(others) for letter in reversed(kept))[::-1]


def _with_slice_spacing(
    spacings: list[Spacing | None], source: Geometry, output: Output, given: ResultSpacing
) -> list[Spacing | None]:
    """In a parallel beam, a tomogram's slices are as far apart as the detector's rows."""
    stacked = [along.axis for along in output.along if along]
    rows = len(stacked)  # In projections, they lie between the angle and the cells.
    if (width := given.detector_cell) is None or not stacked or stacked[-1] != rows:
        return spacings
    index = max(index for index, along in enumerate(output.along) if along)
    row, cell = source.spacing(rows), source.spacing(rows + 1)
    if row and cell and width == given.pixel == 1 and not given.unit:  # No length was given.
        return [*spacings[:-2], cell, cell]
    aspect = row["step"] / cell["step"] if row and cell and row["unit"] == cell["unit"] else 1
    return [*spacings[:index], spacing(width * aspect, given.unit), *spacings[index + 1 :]]


def _resampled(source: Geometry, along: Along | None) -> Spacing | None:
    if along is None or (even := source.spacing(along.axis)) is None:
        return None
    start = even.get("start", 0.0) + even["step"] * along.start
    return spacing(even["step"] * along.step, even["unit"], start)


def _even_spacing(axis: SignalAxis) -> Spacing | None:
    return spacing(axis.even_step(), name_and_unit(axis.heading)[1], float(axis.positions[0]))
