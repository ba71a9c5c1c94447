"""Float32 OME-TIFF, which Bio-Formats, napari and QuPath open with its scale and channel names."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import tifffile

from store.formats.base import Values
from store.formats.geometry import Geometry
from store.formats.units import convert
from store.formats.writers.hyperstack import ORDER, Hyperstack, Scale

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_CLASSIC_BYTES = 2**32 - 2**28
_UNSTATED_LENGTHS = ("", "unit")


def write(path: Path, values: Values, geometry: Geometry) -> None:
    stack = Hyperstack(values, geometry, join_colours=True)
    description: bytes | None = _description(stack)
    with tifffile.TiffWriter(path, bigtiff=4 * values.size > _CLASSIC_BYTES) as tiff:
        for plane in stack.planes():
            tiff.write(plane, photometric="minisblack", description=description, metadata=None)
            description = None


def _description(stack: Hyperstack) -> bytes:
    """tifffile can write this too, but lets some names through unescaped."""
    root = Element("OME", xmlns=_SCHEMA, Creator="bpinn")
    pixels = SubElement(
        SubElement(root, "Image", ID="Image:0"),
        "Pixels",
        {f"Size{axis}": str(size) for axis, size in stack.sizes.items()} | _scale(stack.scale),
        ID="Pixels:0",
        DimensionOrder=ORDER[::-1],
        Type="float",
    )
    for index, name in enumerate(stack.channel_names or [""] * stack.sizes["C"]):
        named = {"Name": name} if name else {}
        if stack.channel_colors and (color := stack.channel_colors[index]):
            named["Color"] = str(int.from_bytes(bytes.fromhex(f"{color[1:]}ff"), signed=True))
        SubElement(pixels, "Channel", named, ID=f"Channel:0:{index}", SamplesPerPixel="1")
    planes = math.prod(stack.sizes[axis] for axis in "TZC")
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(planes))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + bytes(tostring(root, "us-ascii"))


def _scale(scale: Scale) -> dict[str, str]:
    """A step that is neither a length nor a time, such as an energy, has no place in OME."""
    found: dict[str, str] = {}
    for axis, even in scale.items():
        if even is None or axis == "C":
            continue
        step, unit = even["step"], even["unit"]
        # Many programs take OME's default units for granted, so everything is converted to those.
        key, default = ("TimeIncrement", "s") if axis == "T" else (f"PhysicalSize{axis}", "µm")
        if math.isfinite(converted := convert(step, unit, default)):
            found |= {key: f"{converted:.15g}", f"{key}Unit": default}
        elif unit in _UNSTATED_LENGTHS and axis != "T":
            found |= {key: f"{step:.15g}", f"{key}Unit": "reference frame"}
    return found
