"""Statistics of a measurement that a few wild samples do not move. NaN is a gap."""

import math
from collections.abc import Iterable

import numpy as np

from models.common.shapes import Values

_MEDIAN_POWER, _TRIM, _TRIMMED_POWER = 0.4549, 3.0, 0.9733
"""Of a standard normal: its square's median, and its square's mean within that many stds."""
_SURVEYED = 1 << 16


def robust_variance(values: Values) -> float:
    """About zero. Most counts may be zero, and then the plain mean square is all there is."""
    power = np.square(thinned(values))
    if not power.size:
        return 0.0
    variance = float(np.median(power)) / _MEDIAN_POWER
    if variance == 0:
        return float(power.mean())
    for _ in range(2):
        variance = float(power[power <= _TRIM**2 * variance].mean()) / _TRIMMED_POWER
    return variance


def thinned(values: Values) -> Values:
    """Enough of the finite values for any statistic, as a vector."""
    flat = values.ravel()[:: values.size // _SURVEYED | 1]
    return np.asarray(flat[np.isfinite(flat)])


def differences(values: Values, order: int, axes: Iterable[int], lag: int = 1) -> Values:
    """Along each of those axes in turn, scaled so that white noise keeps its variance."""
    for axis in axes:
        values = np.moveaxis(values, axis, 0)
        for _ in range(order):
            values = values[lag:] - values[:-lag]
        values = np.moveaxis(values, 0, axis) / math.sqrt(math.comb(2 * order, order))
    return values


def rough_std(data: Values) -> float:
    """Of the noise, or 0 if most samples have none."""
    order = 4 if data.ndim == 1 else 2
    detail = thinned(differences(data, order, np.flatnonzero(np.array(data.shape) > 2 * order)))
    if not detail.size:
        detail = np.diff(thinned(data)) / math.sqrt(2)
    return float(np.median(np.abs(detail))) / math.sqrt(_MEDIAN_POWER) if detail.size else 0.0


def quantum(data: Values) -> float:
    """The step of which all values are multiples, or 0 if there is none."""
    levels = np.unique(thinned(data)[:: 1 + min(data.size, _SURVEYED) // 8192])
    if len(levels) < 2:
        return 0.0
    gaps = np.diff(levels)
    # Near ones alone, since the rounding of a step adds up over far ones.
    near = gaps[gaps < 100 * gaps.min()] / gaps.min()
    whole = len(near) > len(gaps) / 2 and np.abs(near - near.round()).max() < 0.02
    if whole:
        return float(gaps.min())
    # A few whole numbers need not include two that are one step apart.
    are_integers = np.abs(levels).max() < 1 << 23 and not np.any(levels % 1)
    return float(np.gcd.reduce(gaps.astype(int))) if are_integers else 0.0
