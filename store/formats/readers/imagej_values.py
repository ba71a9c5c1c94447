"""ImageJ's calibration function, which turns a TIFF's stored integers into the values it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from store.formats.base import Array, Values
from store.formats.readers.tiff_spacing import unescaped
from store.formats.source import Source

_OPTICAL_DENSITY = 21
_SIGNED = [-32768.0, 1.0]


def _gamma_variate(x: Values, a: float, b: float, c: float, d: float) -> Values:
    return np.where(x > a, b * (x - a) ** c * np.exp(-(x - a) / d), 0)


def _inverse_rodbard(x: Values, a: float, b: float, c: float, d: float) -> Values:
    return np.where(x <= a, 0, c * ((a - x) / (x - d)) ** (1 / b))


# By the number that ImageJ writes as `cf`.
_FUNCTIONS: dict[int, Callable[..., Values]] = {
    **dict.fromkeys(range(4), lambda x, *terms: polyval(x, terms)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: np.where(x == 0, 0, a * x**b),
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: _gamma_variate,
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: _inverse_rodbard,
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
    _OPTICAL_DENSITY: lambda x: np.log10(255 / np.where(x == 0, 0.5, x)),
}


def calibrated(source: Source, array: Array, notes: Mapping[str, Any]) -> Array:
    """ImageJ calibrates only grey pictures of 8 and 16 bits."""
    is_grey = array.dtype.name in ("uint8", "uint16", "int16") and "S" not in array.axes
    if "cf" not in notes or not is_grey:
        return array
    terms = [notes[key] for key in takewhile(notes.__contains__, (f"c{i}" for i in count()))]
    try:
        table = _table(int(notes["cf"]), [float(term) for term in terms], array.dtype.itemsize)
    except (LookupError, TypeError, ValueError):
        source.warn(
            "scaling_not_applied",
            f"Its calibration function (cf={notes['cf']}) is not known here, so the stored values "
            "were read. Convert it to 32-bit in ImageJ to get the calibrated ones.",
        )
        return array
    if notes.get("zeroclip") and array.dtype == np.uint8:
        table = np.maximum(table, 0)
    # ImageJ holds signed samples as unsigned ones, 32768 higher.
    lowest = np.iinfo(array.dtype).min
    return replace(
        array,
        dtype=table.dtype,
        blocks=lambda: (table[block.astype(np.int32) - lowest] for block in array.blocks()),
        unit=unescaped(notes.get("vunit", "")).removeprefix("Gray Value"),
    )


def _table(function: int, terms: Sequence[float], sample_bytes: int) -> Values:
    stored = np.arange(256.0**sample_bytes)
    if function == _OPTICAL_DENSITY:
        if sample_bytes > 1:
            raise ValueError("optical density is defined for 8 bits")
        terms = []
    if function == 0 and sample_bytes == 2 and terms == _SIGNED:
        return np.arange(-32768, 32768, dtype=np.int16)
    if function < 4 and len(terms) < function + 2:
        raise ValueError("a coefficient is missing")
    with np.errstate(all="ignore"):
        table = _FUNCTIONS[function](stored, *terms)
    return np.where(np.isfinite(table), table, np.nan)
