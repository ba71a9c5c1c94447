"""A tomographic scan in HDF5: NeXus with its image key, or Data Exchange."""

import math
import posixpath
import re
from collections.abc import Mapping

import numpy as np

from store.formats.acquisition import scan
from store.formats.base import Array

_ANGLE = re.compile(r"rotation_angle|.*theta(_value)?")
_DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0}
_DEGREES |= dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_MM = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "microns": 1e-3}
_MAX_FRAMES = 1_000_000


def describe_scans(arrays: list[Array]) -> None:
    """Gives each stack of projections its `scan`, and its axes their names."""
    by_path = {path: array for array in arrays for path in (array.name, *array.aliases)}
    stacks = [a for a in arrays if len(a.shape) == 3 and a.holds_numbers]
    scans = [stack for stack in stacks if _describe(stack, by_path)]
    if len(scans) == 1:
        scans[0].preferred = True


def _describe(stack: Array, by_path: Mapping[str, Array]) -> bool:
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
    source = next(
        filter(None, (by_path.get(f"{e}/instrument/source/distance") for e in entries)), None
    )
    to_axis = abs(_millimetres(source))
    named = {"angles": angles, "image_key": key, "flat": flat, "dark": dark}
    stack.scan = scan(
        _in_degrees(angles) if angles else (),
        **{role: array.name for role, array in named.items() if array},
        source_to_axis_mm=to_axis,
        source_to_detector_mm=to_axis + _millimetres(beside("distance")),
        detector_spacing_mm=_millimetres(beside("x_pixel_size")),
    )
    if key or angles:
        stack.axes = stack.axes or "AYX"
    return True


def _in_degrees(angles: Array) -> list[float]:
    """With no unit, only a range that no scan in radians has tells."""
    values = angles.load().astype(float)
    factor = _DEGREES.get(angles.unit.casefold(), 1.0 if np.ptp(values) > 8 * math.pi else None)
    return [] if factor is None else list(values * factor)


def _millimetres(length: Array | None) -> float:
    if length is None or length.size != 1 or length.dtype.kind not in "iuf":
        return math.nan
    return float(length.load().item() * _MM.get(length.unit, math.nan))
