"""Leica LIF. Each series is one array, with its axes in the order that they are stored."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile, LifImage

from store.formats.acquisition import number
from store.formats.base import Array, Spacing, Values, cut_short, raw_blocks, slabs, spacing
from store.formats.names import listed
from store.formats.readers.lif_optics import channels
from store.formats.series import image, selectable
from store.formats.source import Source
from store.formats.units import convert

_DIMENSIONS = "Data/Image/ImageDescription/Dimensions/DimensionDescription"
_AXES = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "λ", "9": "Λ"}


def read(source: Source) -> list[Array]:
    try:
        file = source.cleanup.enter_context(LifFile(source.open()))
    except (SyntaxError, UnicodeError):
        raise ValueError("its description is damaged or cut short. Copy it again") from None
    _number_namesakes(file.xml_element)
    source.require_members(len(file.images))
    arrays, skipped = [], []
    for series in file.images:
        if isinstance(series, LifImage) and _is_complete(series):
            arrays.append(_series(source, series))
        else:
            skipped.append(series.path)
    if skipped:
        source.warn(
            "series_skipped",
            "These series are unfinished, or hold raw photon times or channels of several types, "
            f"and were left out: {listed(skipped)}.",
        )
    return selectable(source, arrays, "series")


def _number_namesakes(root: Element) -> None:
    """Of series that share a name, liffile would keep only the last."""
    for folder in root.iter("Children"):
        seen: dict[str, int] = {}
        for element in folder.findall("Element"):
            name = element.get("Name", "")
            seen[name] = seen.get(name, 0) + 1
            if seen[name] > 1:
                element.set("Name", f"{name} ({seen[name]})")


def _is_complete(series: LifImage) -> bool:
    """One series that was stopped early should not cost a project its others."""
    memory = series.xml_element.find("Memory")
    try:
        return memory is not None and 0 < series.nbytes <= int(memory.get("Size", 0))
    except ValueError:
        return False


def _series(source: Source, series: LifImage) -> Array:
    source.require_bytes(series.nbytes)
    try:
        block, size = series.memory_block, source.path.stat().st_size
    except KeyError:
        raise ValueError(f"it is cut short or damaged before {series.path!r}") from None
    if (end := block.offset + max(block.size, series.nbytes)) > size:
        raise cut_short(size, end)
    if block.size < series.nbytes:
        raise ValueError(f"it is damaged in {series.path!r}")

    def blocks() -> Iterator[Values]:
        if block.size == series.nbytes and "S" not in series.sizes:
            yield from raw_blocks(source.open(), block.offset, series.dtype, series.size)
        elif len(strides := _strides(series)) == series.ndim:  # One channel, with padded rows.
            yield from slabs(np.ndarray(series.shape, series.dtype, block.read(), 0, strides))
        else:
            yield series.asarray()

    sizes, element = list(series.sizes.items()), series.xml_element
    return image(series.path, sizes, series.dtype, blocks, _spacings(element), channels(element))


def _strides(series: LifImage) -> list[int]:
    axes = series.xml_element.iterfind(_DIMENSIONS)
    steps = (int(a.get("BytesInc", 0)) for a in axes if int(a.get("NumberOfElements", 0)) > 1)
    return sorted(steps, reverse=True)


def _spacings(series: Element) -> dict[str, Spacing | None]:
    found = {}
    for axis in series.iterfind(_DIMENSIONS):
        # The length runs from the first sample to the last.
        steps = number(axis.get("NumberOfElements")) - 1 or math.nan
        step = abs(number(axis.get("Length"))) / steps
        if (unit := axis.get("Unit", "")) == "m":
            step, unit = convert(step, unit, "µm"), "µm"
        found[_AXES.get(axis.get("DimID", ""), "")] = spacing(step, unit) if unit else None
    return found
