"""A calibrated parameter, as people read it."""

import math
from collections.abc import Mapping
from typing import Any

_MOST_DIGITS = 15


def with_error(row: Mapping[str, Any]) -> str:
    """Two digits of its std, its value to the same place, and its unit."""
    value, std, digits = row["estimate"], row["std"], 6
    if value and std:
        places = math.floor(math.log10(abs(value))) - math.floor(math.log10(float(f"{std:.2g}")))
        digits = min(max(places + 2, 1), _MOST_DIGITS)
    return f"{_to_digits(value, digits)} ± {_to_digits(std, 2)} {row['unit']}".rstrip()


def _to_digits(value: float, digits: int) -> str:
    """With its trailing zeros, and with an exponent only if it is very large or small."""
    if not value:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if 10**digits <= abs(rounded) < 1e7:
        return f"{rounded:.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
