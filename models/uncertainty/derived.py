"""Ratios, centroids and widths, from the linear functionals of a scene and of its joint draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.common.errors import InputError, Notice
from models.common.shapes import Values
from models.specs.plans.quantities import Quantity
from models.specs.plans.regions import Row

_CLEAR_OF_ZERO = 3.0
"""In stds. A ratio has no std unless its divisor keeps its sign."""


class Figures(NamedTuple):
    estimate: float
    std: float
    lower: float
    upper: float
    probability_positive: float


def values_of(row: Row, functionals: Values) -> Values:
    """One for each column of `functionals`. It is not finite where a divisor is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        own, *divisor = (_values(one, functionals[one.parts]) for one in row.quantities)
        return own / divisor[0] if divisor else own


def summarized(row: Row, means: Values, draws: Values, level: float) -> Figures:
    """The estimate is the mean scene's own value, which is the one that a reader can check."""
    values = values_of(row, draws)
    if len(values := values[np.isfinite(values)]) < 2:
        raise InputError(
            "undefined_region",
            f"regions: {row.name!r} has no value, because what it is divided by is zero. Choose "
            "an area that holds some signal.",
        )
    estimate = float(values_of(row, means[:, None])[0])
    estimate = estimate if np.isfinite(estimate) else float(np.median(values))
    lower, upper = interval_of(values, level).tolist()
    std, positive = float(values.std(ddof=1)), float(np.mean(values > 0))
    return Figures(estimate, std, min(lower, estimate), max(upper, estimate), positive)


def interval_of(values: Values, level: float) -> Values:
    """It holds a further draw as often as it says, even from few draws."""
    return np.asarray(np.quantile(values, [(1 - level) / 2, (1 + level) / 2], 0, method="weibull"))


def doubts(rows: Sequence[Row], means: Values, draws: Values) -> list[Notice]:
    near_zero = np.abs(means) <= _CLEAR_OF_ZERO * draws.std(axis=1)

    def divides_by_little(row: Row) -> bool:
        divisors = [one for one in row.quantities if one.statistic == "centroid"]
        divisors += [row.over] if row.over and row.over.statistic in ("mean", "sum") else []
        return any(near_zero[one.parts.stop - 1] for one in divisors)

    def is_cut_off(row: Row) -> bool:
        profiles = (means[one.parts] for one in row.quantities if one.statistic == "fwhm")
        return any(not np.isfinite(_crossings(profile[:, None])).all() for profile in profiles)

    causes = {
        "divisor_near_zero": (
            divides_by_little,
            "the divisor of the ratio, or the centroid's total, may be zero. The value can then "
            "be anything, whatever its std. Choose an area with more signal.",
        ),
        "peak_cut_off": (
            is_cut_off,
            "the profile does not fall to half its height on both sides of its peak. The width "
            "was taken to the region's end, and is too small. Widen the region.",
        ),
    }
    return [
        Notice(code, f"In {len(names)} of the regions, first in {names[0]!r}, {text}")
        for code, (applies, text) in causes.items()
        if (names := [row.name for row in rows if applies(row)])
    ]


def _values(quantity: Quantity, parts: Values) -> Values:
    if quantity.statistic == "centroid":
        return np.asarray(parts[0] / parts[1])
    if quantity.positions is None:
        return np.asarray(parts[0])
    left, right = np.interp(_crossings(parts), np.arange(len(parts)), quantity.positions)
    return np.asarray(np.abs(right - left))


def _crossings(profiles: Values) -> Values:
    """Where each column first falls below half height, before and after its peak, or ±infinity."""
    count, columns = len(profiles), np.arange(profiles.shape[1])
    half, places = (profiles.max(0) + profiles.min(0)) / 2, np.arange(count)[:, None]
    low, peak = profiles < half, profiles.argmax(0)
    before = np.where(low & (places < peak), places, -1).max(0)
    after = np.where(low & (places > peak), places, count).min(0)
    found = np.full((2, len(columns)), [[-np.inf], [np.inf]])
    for side, (outer, inward) in enumerate(((before, 1), (after, -1))):
        own = columns[(outer >= 0) & (outer < count)]
        below, above = profiles[outer[own], own], profiles[outer[own] + inward, own]
        found[side, own] = outer[own] + inward * (half[own] - below) / (above - below)
    return found
