"""Olympus OIB: a TIFF for each plane, and files of settings, in one compound file."""

import math
import posixpath
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import tifffile
from oiffile import OibFileSystem, SettingsFile

from store.formats.acquisition import Channel, Microscope, number
from store.formats.base import Array, Spacing, Values, spacing
from store.formats.optics import channel, color_of
from store.formats.readers.compound_file import Streams
from store.formats.series import image
from store.formats.source import Source

_PLANE = re.compile(r"s_((?:[A-Z][0-9]{1,9})+)\.tif")
"""Such as s_C001Z012.tif. A preview has -R in its name."""
_INDEX = re.compile(r"([A-Z])([0-9]+)")


def read(source: Source) -> list[Array]:
    Streams(source)  # It refuses a file that is cut short.
    file = source.cleanup.enter_context(OibFileSystem(source.path))
    names = {posixpath.basename(path): path for path in file.files()}
    planes = {
        names[name]: {axis: int(index) for axis, index in _INDEX.findall(found[1])}
        for name in names
        if (found := _PLANE.fullmatch(name))
    }
    if not planes or len({frozenset(at) for at in planes.values()}) > 1:
        raise ValueError("it holds no planes, or several kinds. Save it from Fiji as OME-TIFF")
    first = next(iter(planes))
    outer = sorted(planes[first], key=lambda axis: {"T": 0, "C": 2, "Z": 3}.get(axis, 1))
    by_place = {tuple(at[axis] for axis in outer): path for path, at in planes.items()}
    levels = [
        sorted(set(along)) if axis == "C" else range(min(along), max(along) + 1)
        for axis, along in zip(outer, zip(*by_place, strict=True), strict=True)
    ]
    source.require_pages(count := math.prod(map(len, levels)))
    with tifffile.TiffFile(file.open_file(first)) as tiff:
        shape, dtype = tiff.pages.first.shape, np.dtype(tiff.pages.first.dtype)
    if len(by_place) < count:
        dtype = np.result_type(dtype, np.float32)
        source.warn("not_acquired", "Some planes were never acquired. They count as not measured.")

    def blocks() -> Iterator[Values]:
        for place in product(*levels):
            if place not in by_place:
                yield np.full(shape, np.nan, dtype)
                continue
            with tifffile.TiffFile(file.open_file(by_place[place])) as tiff:
                if tiff.pages.first.shape != shape:
                    raise ValueError("its planes differ in size")
                yield tiff.pages.first.asarray(maxworkers=1)

    def settings(name: str) -> dict[str, Any]:
        return SettingsFile(file.open_file(names[name])) if name in names else {}

    axes = _axes(file.settings)
    # The rows of a line scan run in depth or in time.
    scanned = (a for a in "YZT" if a not in outer and number(axes.get(a, {}).get("MaxSize")) > 1)
    rows = next(scanned, "Y")
    sizes = [*zip(outer, map(len, levels), strict=True), *zip((rows, "X"), shape, strict=True)]
    plane = settings(posixpath.basename(first).replace(".tif", ".pty"))
    channels = [
        _channel(own, plane.get("Acquisition Parameters Common", {}), settings(f"s_LUT{n}.lut"))
        for n, own in enumerate(_active_channels(file.settings), 1)
    ]
    return [image("data", sizes, dtype, blocks, _spacings(file.settings, axes), channels)]


def _axes(main: dict[str, Any]) -> dict[str, dict[str, Any]]:
    sections = (main[key] for key in main if re.fullmatch(r"Axis \d+ Parameters Common", key))
    return {section.get("AxisCode", ""): section for section in sections}


def _spacings(main: dict[str, Any], axes: dict[str, dict[str, Any]]) -> dict[str, Spacing | None]:
    found = {}
    for axis, usual, unit in (("Z", "nm", "µm"), ("T", "ms", "s")):
        about = axes.get(axis, {})
        span = abs(number(about.get("EndPosition")) - number(about.get("StartPosition")))
        step, stated = span / (number(about.get("MaxSize")) - 1 or math.nan), about.get("PixUnit")
        is_usual = stated in (None, "", usual)
        found[axis] = spacing(step / 1e3, unit) if is_usual else spacing(step, str(stated))
    picture = main.get("Reference Image Parameter", {})
    for axis, side in (("X", "Width"), ("Y", "Height")):
        unit = str(picture.get(f"{side}Unit") or "µm")
        found[axis] = spacing(picture.get(f"{side}ConvertValue"), unit)
    return found


def _active_channels(main: dict[str, Any]) -> list[dict[str, Any]]:
    listed = (main[key] for key in main if re.fullmatch(r"GUI Channel \d+ Parameters", key))
    return [one for one in listed if one.get("CH Activate")]


def _channel(own: dict[str, Any], shared: dict[str, Any], table: dict[str, Any]) -> Channel:
    dye = str(own.get("DyeName", ""))
    microscope: Microscope = "confocal" if shared.get("Confocal") == "ON" else ""
    brightest = table["ColorLUTData"][-1].tolist() if len(table.get("ColorLUTData", ())) else []
    return channel(
        str(own.get("CH Name", "")) if dye in ("", "(null)", "None") else dye,
        microscope,
        color=color_of(*brightest[2::-1]),  # Stored as BGRA.
        na=shared.get("ObjectiveLens NAValue"),
        magnification=shared.get("Magnification"),
        emission_nm=own.get("EmissionWavelength"),
        excitation_nm=own.get("ExcitationWavelength"),
        pinhole_um=number(shared.get("PinholeDiameter")) / 1e3,
    )
