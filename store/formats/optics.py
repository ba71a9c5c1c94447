"""A microscope's channel, from the terms that files use for it."""

import math
import re
from typing import Any, cast

from store.formats.acquisition import Channel, Microscope, number

# Files hold 0, -1 or 1e308 where the instrument knew no better.
_PLAUSIBLE = {
    "na": (0.01, 2.0),
    "magnification": (0.5, 300.0),
    "emission_nm": (100.0, 3000.0),
    "excitation_nm": (100.0, 3000.0),
    "pinhole_au": (0.01, 100.0),
    "pinhole_um": (0.1, 10_000.0),
}
_MEDIA = {"air": 1.0, "dry": 1.0, "water": 1.333, "sil": 1.406, "glyc": 1.46, "oil": 1.518}
"""By how their names start."""
_MODES: dict[str, Microscope] = {
    "widefield": "widefield",
    "laserscanningconfocalmicroscopy": "confocal",
    "laserscanningconfocal": "confocal",
    "spinningdiskconfocal": "confocal",
    "multiphotonmicroscopy": "multiphoton",
    "secondharmonicgenerationimaging": "multiphoton",
    "sted": "sted",
    "spim": "light_sheet",
    "structuredillumination": "structured_illumination",
    "slitscanconfocal": "slit_confocal",
}
_COLOURS = {"red": "ff0000", "green": "00ff00", "blue": "0000ff", "cyan": "00ffff"}
_COLOURS |= {"magenta": "ff00ff", "yellow": "ffff00", "gray": "ffffff", "grey": "ffffff"}
LEAST_INFRARED_NM = 680
"""The shortest line of a multiphoton laser."""
_LEAST_ANTI_STOKES = 1.15  # Of excitation over emission. A reflection has them equal.
_AIRY_DIAMETER = 1.22  # In wavelengths over NA.


def channel(
    name: str | None,
    microscope: Microscope = "",
    *,
    color: str = "",
    immersion: tuple[Any, ...] = (),
    pinhole_in_image_plane: bool = False,
    **figures: Any,
) -> Channel:
    """`immersion` lists refractive indices or names of media, the most trusted first.

    A pinhole in the objective's own image plane has a known size in Airy units.
    """
    found: dict[str, Any] = {
        key: value for key, given in figures.items() if _is_plausible(key, value := number(given))
    }
    indices = (index for index in map(_index_of, immersion) if found.get("na", 0) < index <= 2)
    if index := next((index for index in indices if index >= 1), 0):
        found["immersion_index"] = index
    if microscope in ("", "confocal") and _is_multiphoton(found):
        microscope = "multiphoton"  # Many scanners call every picture confocal.
    if microscope == "multiphoton" and found.get("excitation_nm", 0) < LEAST_INFRARED_NM:
        found.pop("excitation_nm", None)  # That is the dye's own peak, not the laser.
    if microscope in ("widefield", "multiphoton"):
        found = {key: value for key, value in found.items() if not key.startswith("pinhole")}
    if pinhole_in_image_plane and _is_plausible("pinhole_au", units := _airy_units(found)):
        found.setdefault("pinhole_au", round(units, 3))
    words = {"name": (name or "").strip(), "color": color, "microscope": microscope}
    return cast(Channel, {key: word for key, word in words.items() if word} | found)


def microscope_of(acquisition_mode: str | None) -> Microscope:
    """From the terms of the OME model, which Zeiss uses too."""
    return _MODES.get((acquisition_mode or "").casefold(), "")


def color_named(text: object) -> str:
    """From a name, or from hexadecimal RGB or ARGB. Empty for anything else, and for black."""
    word = str(text or "").strip().casefold()
    found = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", _COLOURS.get(word, word))
    return f"#{found[1]}" if found and int(found[1], 16) else ""


def color_of(*red_green_blue: float) -> str:
    """Each from 0 to 255."""
    is_valid = len(red_green_blue) == 3 and all(0 <= level <= 255 for level in red_green_blue)
    return color_named(bytes(map(round, red_green_blue)).hex()) if is_valid else ""


def _is_plausible(key: str, value: float) -> bool:
    return _PLAUSIBLE[key][0] <= value <= _PLAUSIBLE[key][1]


def _index_of(medium: Any) -> float:
    word = str(medium).strip().casefold()
    return next((n for name, n in _MEDIA.items() if word.startswith(name)), number(medium))


def _is_multiphoton(found: dict[str, Any]) -> bool:
    least = max(LEAST_INFRARED_NM, _LEAST_ANTI_STOKES * found.get("emission_nm", math.inf))
    return bool(found.get("excitation_nm", 0) >= least)


def _airy_units(found: dict[str, Any]) -> float:
    pinhole_um, magnification, na, emission_nm = (
        found.get(key, math.nan) for key in ("pinhole_um", "magnification", "na", "emission_nm")
    )
    return float(pinhole_um / magnification / (_AIRY_DIAMETER * emission_nm / 1e3 / na))
