"""How an array was recorded, as far as its file says: what an operator can be filled in from."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict, cast

Microscope = Literal["widefield", "confocal", ""]

# Files hold 0, -1 or 1e308 where the instrument knew no better.
_PLAUSIBLE = {
    "na": (0.01, 2.0),
    "immersion_index": (1.0, 2.0),
    "emission_nm": (100.0, 3000.0),
    "excitation_nm": (100.0, 3000.0),
    "pinhole_au": (0.01, 100.0),
    "pinhole_um": (0.1, 10_000.0),
}


class Channel(TypedDict, total=False):
    """A channel's name and optics. What the file does not state is left out."""

    name: str
    microscope: Microscope
    na: float
    immersion_index: float
    emission_nm: float
    excitation_nm: float
    pinhole_au: float
    pinhole_um: float
    """The pinhole's own diameter, not projected back into the sample."""


class Scan(TypedDict, total=False):
    """A tomographic scan. What the file does not state is left out."""

    angles_deg: list[float]
    """One for each frame, flats and darks included."""
    angles: str
    image_key: str
    flat: str
    dark: str
    """These four name other arrays of the same file."""
    source_to_axis_mm: float
    source_to_detector_mm: float
    detector_spacing_mm: float


SCAN_ARRAYS = ("angles", "image_key", "flat", "dark")


def number(value: Any) -> float:
    """NaN for whatever is not a number."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def channel(name: str | None, microscope: Microscope = "", **figures: Any) -> Channel:
    found: dict[str, Any] = {
        key: value
        for key, given in figures.items()
        if _PLAUSIBLE[key][0] <= (value := number(given)) <= _PLAUSIBLE[key][1]
    }
    if found.get("immersion_index", math.inf) < found.get("na", 0):
        del found["immersion_index"]
    if microscope != "confocal":
        found = {key: value for key, value in found.items() if not key.startswith("pinhole")}
    words = {"name": (name or "").strip(), "microscope": microscope}
    return cast(Channel, {key: word for key, word in words.items() if word} | found)


def microscope_of(acquisition_mode: str | None) -> Microscope:
    """From the terms of the OME model, which Zeiss uses too."""
    mode = (acquisition_mode or "").casefold()
    if mode in ("laserscanningconfocalmicroscopy", "spinningdiskconfocal"):
        return "confocal"
    return "widefield" if mode == "widefield" else ""


def scan(angles_deg: Iterable[float] = (), **stated: str | float) -> Scan:
    found: dict[str, Any] = {
        key: value
        for key, value in stated.items()
        if value and (isinstance(value, str) or 0 < value < math.inf)
    }
    if (angles := list(map(float, angles_deg))) and all(map(math.isfinite, angles)):
        found["angles_deg"] = angles
    return cast(Scan, found)


def joined_scan(frames: Sequence[Scan]) -> Scan:
    """The scan that files of one projection each make together."""
    first: dict[str, Any] = dict(frames[0])
    shared = {key: first[key] for key in first if all(one.get(key) == first[key] for one in frames)}
    shared.pop("angles_deg", None)
    angles = [one.get("angles_deg", []) for one in frames]
    is_scan = all(len(own) == 1 for own in angles)
    return scan([own[0] for own in angles], **shared) if is_scan else Scan()
