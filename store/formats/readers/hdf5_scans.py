"""A tomographic scan in HDF5: NeXus with its image key, or Data Exchange."""

import math
import posixpath
import re
from collections.abc import Mapping

import numpy as np

from store.formats.acquisition import scan
from store.formats.base import Array
from store.formats.source import Source

_ANGLE = re.compile(r"rotation_angle|.*theta(_value)?")
_MAX_FRAMES = 1_000_000


def describe_scans(source: Source, arrays: list[Array]) -> None:
    """Gives each stack of projections its `scan`, and its axes their names."""
    by_path = {path: array for array in arrays for path in (array.name, *array.aliases)}
    stacks = [a for a in arrays if len(a.shape) == 3 and a.holds_numbers]
    scans = [stack for stack in stacks if _describe(source, stack, by_path)]
    if len(scans) == 1:
        scans[0].preferred = True


def _describe(source: Source, stack: Array, by_path: Mapping[str, Array]) -> bool:
    paths = (stack.name, *stack.aliases)
    folders = [posixpath.dirname(path) for path in paths if posixpath.basename(path) == "data"]
    if not folders:
        return False

    def beside(leaf: str) -> Array | None:
        return next(filter(None, (by_path.get(posixpath.join(f, leaf)) for f in folders)), None)

    def per_frame(array: Array | None) -> bool:
        return bool(array and array.shape == stack.shape[:1] and array.size <= _MAX_FRAMES)

    key, flat, dark = map(beside, ("image_key", "data_white", "data_dark"))
    entries = [folder.partition("/instrument/")[0] for folder in folders]
    near = [*folders, *(f"{entry}/sample" for entry in entries)]
    turning = [
        (not leaf.startswith("rotation"), near.index(folder), array)
        for path, array in by_path.items()
        for folder, leaf in [posixpath.split(path)]
        if folder in near and _ANGLE.fullmatch(leaf) and per_frame(array)
    ]
    angles = min(turning, key=lambda found: found[:2])[2] if turning else None
    key = key if per_frame(key) else None
    if not (key or flat or (angles and any(f.endswith("exchange") for f in folders))):
        return False

    def in_entry(path: str) -> Array | None:
        return next(filter(None, (by_path.get(f"{entry}/{path}") for entry in entries)), None)

    to_axis = abs(_millimetres(source, in_entry("instrument/source/distance")))
    to_detector = to_axis + _millimetres(source, beside("distance"))
    # The sample's pixel includes the magnification of any lens, which the detector's does not.
    if (at_axis := in_entry("sample/x_pixel_size")) and _is_filled_in(at_axis):
        magnification = to_detector / to_axis if to_axis > 0 and to_detector > 0 else 1
        cell = _millimetres(source, at_axis) * magnification
    else:
        cell = _millimetres(source, beside("x_pixel_size"))
    named = {"angles": angles, "image_key": key, "flat": flat, "dark": dark}
    stack.scan = scan(
        _in_degrees(source, angles) if angles else (),
        **{role: array.name for role, array in named.items() if array},
        source_to_axis_mm=to_axis,
        source_to_detector_mm=to_detector,
        detector_spacing_mm=cell,
    )
    if key or angles:
        stack.axes = stack.axes or "AYX"
    return True


def _in_degrees(source: Source, angles: Array) -> list[float]:
    """With no unit, only a range that no scan in radians has tells."""
    values = angles.load().astype(float)
    unit = angles.unit or ("deg" if np.ptp(values) > 8 * math.pi else "")
    return list(values * source.measure(repr(angles.name), 1.0, unit, "deg"))


def _is_filled_in(length: Array) -> bool:
    return length.holds_numbers and length.size <= _MAX_FRAMES and bool((length.load() > 0).all())


def _millimetres(source: Source, length: Array | None) -> float:
    """Of one number, or of the same for each frame."""
    if length is None or length.size > _MAX_FRAMES or length.dtype.kind not in "iuf":
        return math.nan
    if not length.size or np.ptp(values := length.load().astype(float)) > 1e-3 * abs(values).max():
        return math.nan
    return source.measure(repr(length.name), float(values.flat[0]), length.unit, "mm")
