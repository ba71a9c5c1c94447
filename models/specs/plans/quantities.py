"""Each statistic of an area, as the linear functionals that it is computed from."""

from typing import NamedTuple

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Values
from models.specs.plans.areas import Weights
from models.specs.regions import Statistic

_CANCELLING = 1e-9
"""Weights whose sum is a smaller share of their size sum to zero, but for rounding."""

Functional = list[tuple[float, Weights]]
"""Σ factor · (weights · f)."""


class Quantity(NamedTuple):
    statistic: Statistic
    parts: slice
    """Of the plan's functionals: a mean or a sum, a centroid's moment and total, or a profile."""
    positions: Values | None = None
    """Of a profile's points."""


class Direction(NamedTuple):
    """What a centroid or a width is taken along."""

    axis: int
    positions: Values


def parts_of(
    statistic: Statistic, area: Weights, background: Weights | None, along: Direction, place: str
) -> tuple[list[Functional], Values | None]:
    """With their positions, if they are a profile."""
    if statistic == "sum":
        return [[(1.0, area), *([(-1.0, background)] if background else [])]], None
    level = -1 / _total(background, f"{place}.minus") if background else 0.0
    if statistic == "mean":
        own = (1 / _total(area, place), area)
        return [[own, *([(level, background)] if background else [])]], None
    if statistic == "fwhm":
        # A width is taken above the profile's lowest value, so a background drops out.
        return _profile(area, along, place)
    span = area.window[along.axis]
    if span.stop - span.start < 2:
        raise _too_short(place, "a centroid needs two", along)
    _total(area, place)
    return [
        [(1.0, one), *([(level * sum(one.totals), background)] if background else [])]
        for one in (area.times(along.positions, along.axis), area)
    ], None


def _profile(area: Weights, along: Direction, place: str) -> tuple[list[Functional], Values]:
    """The area's mean at each position where it has samples."""
    if area.totals[1]:
        raise InputError(
            "invalid_region", f"{place}.weights: some are negative, so they make no profile."
        )
    window, axis = area.window, along.axis
    cuts = {
        at: area.cut((*window[:axis], slice(at, at + 1), *window[axis + 1 :]))
        for at in range(window[axis].start, window[axis].stop)
    }
    points = {at: [(1 / cut.totals[0], cut)] for at, cut in cuts.items() if not cut.is_empty}
    if len(points) < 3:
        raise _too_short(place, "a width needs three", along)
    return list(points.values()), np.asarray(along.positions[list(points)])


def _too_short(place: str, need: str, along: Direction) -> InputError:
    return InputError(
        "invalid_region",
        f"{place}: {need} samples or more along axis {along.axis}. Widen it, or give another "
        'axis as "along".',
    )


def _total(weights: Weights, place: str) -> float:
    positive, negative = weights.totals
    if abs(positive + negative) <= _CANCELLING * positive:
        raise InputError(
            "invalid_region",
            f'{place}.weights: they sum to zero, so they have no mean. Use "statistic": "sum".',
        )
    return positive + negative
