"""Channels' names, colours and optics, from OME's description, Zeiss's notes or ImageJ's."""

import re
from xml.etree import ElementTree

import tifffile

from store.formats.acquisition import Channel, number
from store.formats.optics import channel, color_of, microscope_of
from store.formats.source import Source

_ABSENT = ElementTree.Element("")


def channels(source: Source, tiff: tifffile.TiffFile, index: int) -> list[Channel]:
    series = tiff.series[index]
    count = series.sizes.get("channel", 1)
    try:
        if series.kind == "ome":
            found = _ome(source, ElementTree.fromstring(tiff.ome_metadata or ""), index)
        else:
            found = _zeiss_lsm(tiff) if tiff.is_lsm else _imagej(tiff, count)
    except (LookupError, TypeError, ElementTree.ParseError):
        return []  # Odd metadata costs the names, not the picture.
    return found if len(found) == count else []


def _ome(source: Source, root: ElementTree.Element, index: int) -> list[Channel]:
    image = root.findall("{*}Image")[index]
    settings = next(image.iterfind("{*}ObjectiveSettings"), _ABSENT)
    lenses = root.findall("{*}Instrument/{*}Objective")
    if len(lenses) > 1:
        lenses = [one for one in lenses if one.get("ID") == settings.get("ID")]
    lens = lenses[0] if lenses else _ABSENT
    makers = (one.get("Manufacturer", "") for one in root.iterfind("{*}Instrument/{*}Microscope"))
    is_nikon = any("nikon" in maker.casefold() for maker in makers)

    def length(element: ElementTree.Element, key: str, default: str = "nm") -> float:
        unit = element.get(f"{key}Unit", default)
        return source.measure(key, number(element.get(key)), unit, default)

    def described(one: ElementTree.Element) -> Channel:
        mode = one.get("AcquisitionMode")
        is_nonlinear = one.get("IlluminationType") == "NonLinear"
        if "ExcitationWavelength" in one.attrib:
            excitation = length(one, "ExcitationWavelength")
        else:
            excitation = length(next(one.iterfind("{*}LightSourceSettings"), _ABSENT), "Wavelength")
        return channel(
            one.get("Name") or one.get("Fluor"),
            "multiphoton" if is_nonlinear and mode != "STED" else microscope_of(mode),
            color=_ome_color(one.get("Color", "")),
            na=lens.get("LensNA"),
            magnification=lens.get("CalibratedMagnification") or lens.get("NominalMagnification"),
            immersion=(
                settings.get("RefractiveIndex"),
                lens.get("Immersion"),
                settings.get("Medium"),
            ),
            emission_nm=length(one, "EmissionWavelength"),
            excitation_nm=excitation,
            pinhole_um=length(one, "PinholeSize", "µm"),
            pinhole_in_image_plane=is_nikon or mode == "SpinningDiskConfocal",
        )

    return list(map(described, image.iterfind("{*}Pixels/{*}Channel")))


def _ome_color(text: str) -> str:
    """RGBA, packed into one signed number."""
    is_number = re.fullmatch(r"-?[0-9]{1,10}", text)
    return color_of(*(int(text) % 2**32).to_bytes(4)[:3]) if is_number else ""


def _zeiss_lsm(tiff: tifffile.TiffFile) -> list[Channel]:
    notes = (tiff.lsm_metadata or {})["ChannelColors"]
    named = zip(notes["ColorNames"], notes["Colors"], strict=False)
    return [channel(name, color=color_of(*color[:3])) for name, color in named]


def _imagej(tiff: tifffile.TiffFile, count: int) -> list[Channel]:
    notes = tiff.imagej_metadata or {}
    if count == 1:
        return []
    tables = notes.get("LUTs")
    is_coloured = isinstance(tables, list) and len(tables) == count
    return [
        channel(name, color=color_of(*notes["LUTs"][index][:, -1].tolist()) if is_coloured else "")
        for index, name in enumerate(_imagej_names(notes.get("Labels"), count))
    ]


def _imagej_names(labels: object, count: int) -> list[str]:
    """A label belongs to a plane. It names a channel if all the channel's planes have it."""
    if not isinstance(labels, list):
        return [""] * count
    names = [{label.partition("\n")[0] for label in labels[c::count]} for c in range(count)]
    is_named = all(len(own) == 1 and not re.match(r"c:\d+/", min(own)) for own in names)
    return [own.pop() if is_named else "" for own in names]
