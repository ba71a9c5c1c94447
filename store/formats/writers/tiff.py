"""Float32 TIFF, the only floating type that ImageJ opens, as a hyperstack with its scale.

ImageJ has no float RGB, so colours become channels.
"""

import math
import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from store.errors import FormatError
from store.formats.base import Spacing, Values
from store.formats.geometry import Geometry
from store.formats.writers.pictures import picture_axes, real

_ORDER = "TZCYX"
_MAX_RATIONAL = 2**31 - 1  # ImageJ reads the terms as signed.
_NANO = {"m": "nm", "s": "ns"}

Scale = dict[str, Spacing | None]


def write(path: Path, values: Values, geometry: Geometry) -> None:
    slots = _slots(values.shape, geometry.axes)
    order = [axis for name in _ORDER for axis in slots[name]]
    sizes = {name: math.prod(values.shape[axis] for axis in slots[name]) for name in _ORDER}
    scale = {name: geometry.spacing(axes[0]) for name, axes in slots.items() if len(axes) == 1}
    planes = np.atleast_2d(values.transpose(order))
    is_one_plane = values.size == sizes["Y"] * sizes["X"] and order[-2:] == sorted(order[-2:])
    if values.ndim != 2 and is_one_plane and not any(scale.values()):
        # ImageJ needs no notes for this, which leaves room for the shape with its axes of 1.
        grey = "minisblack" if values.ndim > 2 else None  # Else a width of 3 is taken for RGB.
        tifffile.imwrite(path, _single(planes).reshape(values.shape or 1), photometric=grey)
        return
    notes, resolution = _calibration(scale)
    with warnings.catch_warnings():
        # Past 4 GB tifffile warns that it lists only the first page, as ImageJ itself does.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            _each_plane(planes),
            shape=(*sizes.values(), 1),  # Else a width of 1 is taken for the samples.
            dtype=np.float32,
            imagej=True,
            photometric="minisblack",
            resolution=resolution,
            metadata={
                "axes": f"{_ORDER}S",
                **notes,
                **({"mode": "composite"} if slots["C"] else {}),
            },
        )


def _slots(shape: tuple[int, ...], axes: str) -> dict[str, list[int]]:
    """The array's axes that make up each of ImageJ's five."""
    slots: dict[str, list[int]] = {name: [] for name in _ORDER}
    if len(shape) < 2:
        return slots | {"X": list(range(len(shape)))}
    stack, channel, rows, columns = picture_axes(shape, axes)
    slots |= {"C": [] if channel is None else [channel], "Y": [rows], "X": [columns]}
    for name in "TZ":
        if len(axes) == len(shape) and axes.find(name) in stack:
            slots[name] = [axes.find(name)]
            stack.remove(axes.find(name))
    if stack and not slots["Z"]:
        slots["Z"] = [stack.pop()]
    slots["T"] = sorted(stack + slots["T"])
    return slots


def _each_plane(planes: Values) -> Iterator[Values]:
    return (_single(planes[index]) for index in np.ndindex(planes.shape[:-2]))


def _single(plane: Values) -> Values:
    plane = real(plane)
    with np.errstate(over="ignore", under="ignore"):
        single = np.ascontiguousarray(plane, np.float32)
    if plane.dtype.itemsize > single.dtype.itemsize:
        vanished = plane.any() and not single.any()
        if vanished or np.isinf(single).sum() > np.isinf(plane).sum():
            raise FormatError(
                "unfit_format", "The values are outside the range of float32. Ask for .npy."
            )
    return single


def _calibration(scale: Scale) -> tuple[dict[str, Any], Any]:
    """ImageJ's notes, and the pixels per unit across and down."""
    notes: dict[str, Any] = {}
    per_unit = {"X": (1, 1), "Y": (1, 1)}
    units = {}
    for name, even in scale.items():
        if even is None or name == "C":
            continue
        step, unit = even["step"], even["unit"]
        if name in per_unit:
            if step < 1e-6 and unit in _NANO:
                step, unit = step * 1e9, _NANO[unit]
            if not 1 / _MAX_RATIONAL < step < _MAX_RATIONAL:
                continue
            per_unit[name] = _inverse(step)
            if start := even.get("start"):
                notes[f"{name.lower()}origin"] = -start / even["step"]
        else:
            notes["spacing" if name == "Z" else "finterval"] = step
        units[name] = _escaped(unit) or "unit"
    if "T" in units:
        notes["tunit"] = "sec" if units["T"] == "s" else units["T"]
    if units.keys() - {"T"}:
        notes["unit"] = across = units.get("X", "pixel")
        for name in "YZ":
            if name in scale and (unit := units.get(name, "pixel")) != across:
                notes[f"{name.lower()}unit"] = unit
    return notes, (per_unit["X"], per_unit["Y"])


def _inverse(step: float) -> tuple[int, int]:
    """1 / step as a fraction that fits in TIFF."""
    small = Fraction(min(step, 1 / step)).limit_denominator(_MAX_RATIONAL)
    terms = (small.denominator, max(small.numerator, 1))
    return terms if step < 1 else (terms[1], terms[0])


def _escaped(unit: str) -> str:
    """The notes are ASCII, one to a line, and a unit comes from the user's file."""
    return re.sub(r"[^ -<>-\[\]-~]", lambda m: f"\\u{min(ord(m[0]), 0xFFFD):04X}", unit[:40])
