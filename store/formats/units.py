"""The one table of the units that files state lengths, times and angles in."""

import math
import re
import unicodedata
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    symbol: str
    kind: Literal["length", "time", "angle"]
    size: float
    """In micrometres, seconds or degrees."""


_PREFIXES = {"": ("", 0), "centi": ("c", -2), "milli": ("m", -3), "micro": ("µ", -6)}
_PREFIXES |= {"nano": ("n", -9), "pico": ("p", -12)}
_OTHER_NAMES = {
    **{
        Unit(f"{letter}m", "length", float(f"1e{power + 6}")): f"{word}meter {word}metre"
        for word, (letter, power) in _PREFIXES.items()
    },
    **{
        Unit(f"{letter}s", "time", float(f"1e{power}")): f"{word}second {letter}sec"
        for word, (letter, power) in _PREFIXES.items()
    },
    Unit("µm", "length", 1.0): "micrometer micrometre micron",
    Unit("Å", "length", 1e-4): "angstrom angstroem ångström",
    Unit("inch", "length", 25400.0): "in inches",
    Unit("min", "time", 60.0): "minute",
    Unit("h", "time", 3600.0): "hour hr",
    Unit("deg", "angle", 1.0): "degree °",
    Unit("arcmin", "angle", 1 / 60): "arcminute",
    Unit("arcsec", "angle", 1 / 3600): "arcsecond",
    Unit("rad", "angle", 180 / math.pi): "radian",
    Unit("mrad", "angle", 0.18 / math.pi): "milliradian",
}
_COUNTS = re.compile(r"|pixels?|px|voxels?|frames?|units?|reference frame|[km]?ev|[kmg]?hz|ppm")
"""These are no length and no time, and nobody takes them for one."""
_RECIPROCAL = re.compile(r"1/(.+)|(.+?)\^?-1")
_USUAL_SPELLINGS = ("um", "micron", "microns", "sec")


def _folded(name: str) -> str:
    """The micro sign, the Greek mu and a plain u are one letter."""
    return unicodedata.normalize("NFKC", name).strip().casefold().replace("μ", "u")


_UNITS = {
    _folded(name): unit
    for unit, others in _OTHER_NAMES.items()
    for name in (unit.symbol, *others.split(), *(f"{word}s" for word in others.split()))
}


def convert(value: float, unit: str, to: str) -> float:
    """NaN unless `unit` is known, and of the same kind as `to`."""
    given, wanted = _UNITS.get(_folded(unit)), _UNITS[_folded(to)]
    return value * (given.size / wanted.size) if given and given.kind == wanted.kind else math.nan


def spelled(unit: str) -> str:
    """Its symbol, which is what the operators and other programs understand."""
    known = _UNITS.get(_folded(unit))
    return known.symbol if known and unit not in _USUAL_SPELLINGS else unit


def is_known(unit: str) -> bool:
    name = _folded(unit)
    if reciprocal := _RECIPROCAL.fullmatch(name):
        name = reciprocal[1] or reciprocal[2]
    return name in _UNITS or bool(_COUNTS.fullmatch(name))
