"""How an array was recorded, as far as its file says: what an operator can be filled in from."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict, cast

Microscope = Literal[
    "",
    "widefield",
    "confocal",
    "multiphoton",
    "sted",
    "light_sheet",
    "structured_illumination",
    "slit_confocal",
]


class Channel(TypedDict, total=False):
    """A channel's name and optics. What the file does not state is left out."""

    name: str
    color: str
    """As "#rrggbb"."""
    microscope: Microscope
    na: float
    magnification: float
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
    aligned: str
    """These five name other arrays of the same file. The last has the sample held still."""
    source_to_axis_mm: float
    source_to_detector_mm: float
    detector_spacing_mm: float


SCAN_ARRAYS = ("angles", "image_key", "flat", "dark", "aligned")


def number(value: Any) -> float:
    """NaN for whatever is not a number."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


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
