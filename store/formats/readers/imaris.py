"""Imaris 5.5: HDF5 with a volume for each time point and channel, padded to whole chunks."""

from collections.abc import Iterator
from datetime import datetime
from itertools import count, takewhile
from typing import Any

import h5py
import numpy as np

from store.formats.acquisition import Channel, number
from store.formats.base import Array, Spacing, Values, spacing
from store.formats.optics import channel, color_of, microscope_of
from store.formats.readers.hdf5_links import check_storage, text
from store.formats.series import even_step, image
from store.formats.source import Source

_FINEST = "DataSet/ResolutionLevel 0"


def is_imaris(file: h5py.File) -> bool:
    return "DataSetInfo" in file and f"{_FINEST}/TimePoint 0/Channel 0/Data" in file


def read(source: Source, file: h5py.File) -> list[Array]:
    times = _numbered(source, file[_FINEST], "TimePoint")
    channels = len(_numbered(source, times[0], "Channel"))
    source.require_members(len(times) * channels)
    volumes = [time[f"Channel {index}/Data"] for time in times for index in range(channels)]
    for volume in volumes:
        check_storage(source, volume.name, volume)
    about = _notes(file, "DataSetInfo/Image")
    own = _notes(file, volumes[0].parent.name)
    stated = [number(own.get(f"ImageSize{axis}") or about.get(axis)) for axis in "ZYX"]
    if not all(size >= 1 for size in stated):
        raise ValueError("it is an Imaris file that does not state its size. Save it again")
    depth, height, width = shape = tuple(map(int, stated))
    if any(one.ndim != 3 or np.less(one.shape, shape).any() for one in volumes):
        raise ValueError(f"it is an Imaris file whose volumes are smaller than {shape}")

    def blocks() -> Iterator[Values]:
        for volume in volumes:
            step = volume.chunks[0] if volume.chunks else 1
            for start in range(0, depth, step):
                yield volume[start : min(start + step, depth), :height, :width]

    sizes = [("T", len(times)), ("C", channels), *zip("ZYX", shape, strict=True)]
    steps = _voxel(about, shape) | {"T": _time_step(file, len(times))}
    described = [
        _channel(source, about | _notes(file, f"DataSetInfo/Channel {index}"))
        for index in range(channels)
    ]
    dtype = np.result_type(*{volume.dtype for volume in volumes})
    array = image("data", sizes, dtype, blocks, steps, described)
    array.preferred = True
    paths = [volume.name.lstrip("/") for volume in volumes]
    array.aliases, array.parts = ([], paths) if len(paths) > 1 else (paths, [])
    return [array]


def _numbered(source: Source, group: h5py.Group, word: str) -> list[h5py.Group]:
    source.require_members(len(group))
    return [group[key] for key in takewhile(group.__contains__, (f"{word} {n}" for n in count()))]


def _notes(file: h5py.File, path: str) -> dict[str, str]:
    """Imaris stores each text as an array of single letters."""

    def joined(value: Any) -> str:
        is_letters = isinstance(value, np.ndarray) and value.dtype.kind == "S"
        return text(value.tobytes() if is_letters else value).strip("\0 ")

    attributes = file[path].attrs if path in file else {}
    return {key: joined(value) for key, value in attributes.items()}


def _voxel(about: dict[str, str], shape: tuple[int, ...]) -> dict[str, Spacing | None]:
    """The extents are those of the outer faces."""
    found = {}
    for index, (axis, size) in enumerate(zip("XYZ", shape[::-1], strict=True)):
        extent = number(about.get(f"ExtMax{index}")) - number(about.get(f"ExtMin{index}"))
        found[axis] = spacing(abs(extent) / size, about.get("Unit") or "µm")
    return found


def _time_step(file: h5py.File, times: int) -> Spacing | None:
    notes = _notes(file, "DataSetInfo/TimeInfo")
    try:
        moments = [datetime.fromisoformat(notes[f"TimePoint{n + 1}"]) for n in range(times)]
    except (KeyError, ValueError):
        return None
    return spacing(even_step([(one - moments[0]).total_seconds() for one in moments]), "s")


def _channel(source: Source, notes: dict[str, str]) -> Channel:
    def wavelength(key: str) -> float:
        value, _, unit = notes.get(key, "").partition(" ")
        return source.measure(key, number(value), unit or "nm", "nm")

    levels = [255 * number(level) for level in notes.get("Color", "").split()]
    name = notes.get("Name", "")
    return channel(
        "" if name == "(name not specified)" else name,
        microscope_of(notes.get("MicroscopeMode")),
        color=color_of(*levels),
        na=notes.get("NumericalAperture"),
        magnification=notes.get("LensPower"),
        immersion=(notes.get("RefractionIndexImmersion"),),
        emission_nm=wavelength("LSMEmissionWavelength"),
        excitation_nm=wavelength("LSMExcitationWavelength"),
    )
