"""Leica LIF. Each series is one array, with its axes in the order that they are stored."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from liffile import LifFile, LifImage

from store.formats.acquisition import number
from store.formats.base import Array, Spacing, Values, cut_short, raw_blocks, spacing
from store.formats.readers.lif_optics import channels
from store.formats.series import image, selectable
from store.formats.source import Source

_AXES = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "λ", "9": "Λ"}
_UNITS = {"m": (1e6, "µm"), "": (0.0, "")}


def read(source: Source) -> list[Array]:
    try:
        file = source.cleanup.enter_context(LifFile(source.open()))
    except (SyntaxError, UnicodeError):
        raise ValueError("its description is damaged or cut short. Copy it again") from None
    _number_namesakes(file.xml_element)
    source.require_members(len(file.images))
    arrays, skipped = [], []
    for series in file.images:
        memory = series.xml_element.find("Memory")
        if isinstance(series, LifImage) and memory is not None and int(memory.get("Size", 0)):
            arrays.append(_series(source, series, memory))
        else:
            skipped.append(series.path)
    if skipped:
        source.warn(
            "series_skipped",
            f"{len(skipped)} series, such as {skipped[0]!r}, are empty or hold raw photon times.",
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


def _series(source: Source, series: LifImage, memory: Element) -> Array:
    source.require_bytes(series.nbytes)
    if memory.get("MemoryBlockID") not in series.parent.memory_blocks:
        raise ValueError(f"it is cut short or damaged before {series.path!r}. Copy it again")
    block, size = series.memory_block, source.path.stat().st_size
    if block.offset + block.size > size:
        raise cut_short(size, block.offset + block.size)
    if block.size < series.nbytes:
        raise ValueError(f"{series.path!r} has fewer pixels than it declares. It was not finished")

    def blocks() -> Iterator[Values]:
        # Colours are reordered and their rows padded. All else lies as it is.
        if "S" in series.sizes or block.size != series.nbytes:
            yield from series.frames if block.size != series.nbytes else [series.asarray()]
        else:
            yield from raw_blocks(source.open(), block.offset, series.dtype, series.size)

    sizes, element = list(series.sizes.items()), series.xml_element
    return image(series.path, sizes, series.dtype, blocks, _spacings(element), channels(element))


def _spacings(series: Element) -> dict[str, Spacing | None]:
    found = {}
    for axis in series.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        factor, unit = _UNITS.get(unit := axis.get("Unit", ""), (1.0, unit))
        # The length runs from the first sample to the last.
        steps = number(axis.get("NumberOfElements")) - 1 or math.nan
        step = abs(number(axis.get("Length"))) / steps * factor
        found[_AXES.get(axis.get("DimID", ""), "")] = spacing(step, unit)
    return found
