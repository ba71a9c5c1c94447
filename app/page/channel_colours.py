"""The colour that each channel of a picture is shown in."""

import re
from itertools import zip_longest

from store.formats.geometry import Geometry

_BLUE, _CYAN, _GREEN, _YELLOW, _RED, _MAGENTA = (
    "#0060ff",
    "#00ffff",
    "#00ff00",
    "#ffff00",
    "#ff0000",
    "#ff00ff",
)
# Far red is magenta by custom, which tells it from red.
_UP_TO_NM = ((470, _BLUE), (500, _CYAN), (555, _GREEN), (580, _YELLOW), (645, _RED))
_DYES = (
    ("dapi|hoechst", _BLUE),
    ("cfp", _CYAN),
    ("gfp|fitc", _GREEN),
    ("rfp|cherry|tomato|tritc|texas", _RED),
    (r"cy\W?5", _MAGENTA),
)


def channel_colours(geometry: Geometry) -> list[str]:
    """The file's own, or else the emission's, or else a well-known dye's. Empty if unknown."""
    stated = zip_longest(
        geometry.channel_colors, geometry.channel_emission_nm, geometry.channel_names
    )
    return [
        (colour != "#000000" and colour) or _of_light(emission) or _of_dye(name or "")
        for colour, emission, name in stated
    ]


def _of_light(emission_nm: float | None) -> str:
    if not emission_nm:
        return ""
    return next((colour for limit, colour in _UP_TO_NM if emission_nm < limit), _MAGENTA)


def _of_dye(name: str) -> str:
    return next((colour for dye, colour in _DYES if re.search(dye, name.casefold())), "")
