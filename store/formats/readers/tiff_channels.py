"""Channel names and optics, from OME's description or ImageJ's labels."""

import re
from xml.etree import ElementTree

import tifffile

from store.formats.acquisition import Channel, channel, microscope_of, number

_NANOMETRES = {"nm": 1, "µm": 1e3, "m": 1e9, "Å": 0.1}


def channels(tiff: tifffile.TiffFile, index: int) -> list[Channel]:
    series = tiff.series[index]
    count = series.sizes.get("channel", 1)
    try:
        found = _ome(tiff, index) if series.kind == "ome" else _imagej(tiff, count)
    except (LookupError, TypeError, ElementTree.ParseError):
        return []  # Odd metadata costs the names, not the picture.
    return found if len(found) == count else []


def _ome(tiff: tifffile.TiffFile, index: int) -> list[Channel]:
    root = ElementTree.fromstring(tiff.ome_metadata or "")
    image = root.findall("{*}Image")[index]
    lenses = {one.get("ID"): one.attrib for one in root.iterfind("{*}Instrument/{*}Objective")}
    settings = next((one.attrib for one in image.iterfind("{*}ObjectiveSettings")), {})
    lens = lenses.get(settings.get("ID"), {})

    def nanometres(element: ElementTree.Element, key: str) -> float:
        return number(element.get(key)) * _NANOMETRES.get(element.get(f"{key}Unit", "nm"), 0)

    return [
        channel(
            one.get("Name") or one.get("Fluor"),
            microscope_of(one.get("AcquisitionMode")),
            na=lens.get("LensNA"),
            immersion_index=settings.get("RefractiveIndex"),
            emission_nm=nanometres(one, "EmissionWavelength"),
            excitation_nm=nanometres(one, "ExcitationWavelength"),
            pinhole_um=nanometres(one, "PinholeSize")
            / (1e3 if "PinholeSizeUnit" in one.attrib else 1),
        )
        for one in image.iterfind("{*}Pixels/{*}Channel")
    ]


def _imagej(tiff: tifffile.TiffFile, count: int) -> list[Channel]:
    """A label belongs to a plane. It names a channel if all the channel's planes have it."""
    labels = (tiff.imagej_metadata or {}).get("Labels")
    if count == 1 or not isinstance(labels, list):
        return []
    names = [{label.partition("\n")[0] for label in labels[c::count]} for c in range(count)]
    is_named = all(len(own) == 1 and not re.match(r"c:\d+/", min(own)) for own in names)
    return [channel(own.pop()) for own in names] if is_named else []
