"""Float32 TIFF, the only floating type that ImageJ opens, as a hyperstack with its scale."""

import re
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from store.formats.base import Values
from store.formats.geometry import Geometry
from store.formats.writers.hyperstack import ORDER, Hyperstack, Scale

_MAX_RATIONAL = 2**31 - 1  # ImageJ reads the terms as signed.
_NANO = {"m": "nm", "s": "ns"}


def write(path: Path, values: Values, geometry: Geometry) -> None:
    stack = Hyperstack(values, geometry)
    sizes, last_two = stack.sizes, stack.order[-2:]
    is_one_plane = values.size == sizes["Y"] * sizes["X"] and last_two == sorted(last_two)
    if values.ndim != 2 and is_one_plane and not any(stack.scale.values()):
        # ImageJ needs no notes for this, which leaves room for the shape with its axes of 1.
        grey = "minisblack" if values.ndim > 2 else None  # Else a width of 3 is taken for RGB.
        tifffile.imwrite(path, next(stack.planes()).reshape(values.shape or 1), photometric=grey)
        return
    notes, resolution = _calibration(stack.scale)
    if stack.has_channels:
        notes["mode"] = "composite"
    if stack.has_channels and stack.channel_colors:
        notes["LUTs"] = [_ramp(color or "#ffffff") for color in stack.channel_colors]
    if labels := stack.labels():
        notes["Labels"] = labels
    with warnings.catch_warnings():
        # Past 4 GB tifffile warns that it lists only the first page, as ImageJ itself does.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            stack.planes(),
            shape=(*sizes.values(), 1),  # Else a width of 1 is taken for the samples.
            dtype=np.float32,
            imagej=True,
            photometric="minisblack",
            resolution=resolution,
            metadata={"axes": f"{ORDER}S", **notes},
        )


def _ramp(color: str) -> Values:
    """ImageJ's lookup table from black to the colour."""
    return np.linspace(0, list(bytes.fromhex(color[1:])), 256).T.round().astype(np.uint8, order="C")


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
