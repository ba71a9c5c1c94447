"""Pixel size, from wherever a TIFF's maker put it."""

import re
from collections.abc import Callable
from xml.etree import ElementTree

import tifffile

from store.formats.base import Spacing, spacing

ByAxis = dict[str, Spacing | None]

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_SCREEN_DPI = (1, 72, 96)


def spacings(tiff: tifffile.TiffFile, index: int) -> list[Spacing | None]:
    found: ByAxis = {}
    for convention in _CONVENTIONS:
        try:
            found = convention(tiff, index)
        except (ArithmeticError, LookupError, TypeError, ValueError, ElementTree.ParseError):
            continue  # Odd metadata costs the scale, not the picture.
        if any(found.values()):
            break
    return [found.get(axis) for axis in tiff.series[index].axes]


def _ome(tiff: tifffile.TiffFile, index: int) -> ByAxis:
    if tiff.series[index].kind != "ome":
        return {}
    pixels = ElementTree.fromstring(tiff.ome_metadata or "").findall("{*}Image/{*}Pixels")[index]
    keys = {axis: (f"PhysicalSize{axis}", "µm") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
    return {
        axis: spacing(pixels.get(key), pixels.get(f"{key}Unit", unit))
        for axis, (key, unit) in keys.items()
    }


def _imagej(tiff: tifffile.TiffFile, index: int) -> ByAxis:
    notes = tiff.imagej_metadata or {}
    found = {"T": spacing(notes.get("finterval"), unescaped(notes.get("tunit", "s")))}
    if "unit" in notes:
        unit = notes["unit"]
        across, down = _per_pixel(tiff.series[index].keyframe)
        found["X"] = spacing(across, unescaped(unit))
        found["Y"] = spacing(down, unescaped(notes.get("yunit", unit)))
        # ImageJ leaves a step of exactly 1 out, and takes pages that it has no name for as slices.
        z_unit = unescaped(notes.get("zunit", unit))
        step = notes.get("spacing", None if z_unit.startswith("pixel") else 1)
        found["Z"] = found["I"] = spacing(step and abs(step), z_unit)
    return found


def _zeiss_lsm(tiff: tifffile.TiffFile, _index: int) -> ByAxis:
    notes = tiff.lsm_metadata or {}
    return {axis: spacing(notes[f"VoxelSize{axis}"] * 1e6, "um") for axis in "XYZ"}


def _zeiss_sem(tiff: tifffile.TiffFile, _index: int) -> ByAxis:
    _, size, unit = (tiff.sem_metadata or {})["ap_image_pixel_size"]
    return dict.fromkeys("XY", spacing(size, unit))


def _fei(tiff: tifffile.TiffFile, _index: int) -> ByAxis:
    scan = (tiff.fei_metadata or {})["Scan"]
    return {
        "X": spacing(scan["PixelWidth"] * 1e9, "nm"),
        "Y": spacing(scan["PixelHeight"] * 1e9, "nm"),
    }


def _baseline(tiff: tifffile.TiffFile, index: int) -> ByAxis:
    page = tiff.series[index].keyframe
    unit = _RESOLUTION_UNITS[page.resolutionunit]
    across, down = _per_pixel(page)
    per_inch = {"inch": 1, "cm": 2.54}.get(unit, 0) / across
    if any(abs(per_inch - dpi) < 0.05 for dpi in _SCREEN_DPI):
        return {}
    return {"X": spacing(across, unit), "Y": spacing(down, unit)}


def _per_pixel(page: tifffile.TiffPage) -> tuple[float, float]:
    across, down = (page.tags[f"{axis}Resolution"].value for axis in "XY")
    return across[1] / across[0], down[1] / down[0]


def unescaped(unit: object) -> str:
    """ImageJ writes µ as \\u00B5."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))


_CONVENTIONS: tuple[Callable[[tifffile.TiffFile, int], ByAxis], ...] = (
    _ome,
    _imagej,
    _zeiss_lsm,
    _zeiss_sem,
    _fei,
    _baseline,
)
