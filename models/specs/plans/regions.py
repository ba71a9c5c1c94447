"""Regions as linear functionals of a result."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.common.errors import InputError, Notice, TooMuchWorkError
from models.common.layout import Layout
from models.common.shapes import Window
from models.specs.arrays import Arrays
from models.specs.plans.areas import AreaReader, Weights
from models.specs.regions import MOST_REGIONS, Region

_CANCELLING = 1e-9
"""Weights whose sum is a smaller share of their size sum to zero, but for rounding."""


class Functional(NamedTuple):
    """Σ factor · (weights · f), over the region and its background."""

    name: str
    terms: list[tuple[float, Weights]]


@dataclass(frozen=True, eq=False)
class PlannedRegions:
    layout: Layout
    functionals: list[Functional] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @cached_property
    def by_slice(self) -> dict[int, list[int]]:
        """For each slice that has any weight, the functionals that give it some."""
        found, slices_of = defaultdict(list), {}
        for number, functional in enumerate(self.functionals):
            for _, weights in functional.terms:
                if weights not in slices_of:
                    slices_of[weights] = [i for i, _ in _slice_by_slice(self.layout, weights)]
            for index in {i for _, weights in functional.terms for i in slices_of[weights]}:
                found[index].append(number)
        return dict(found)


def window_of(layout: Layout, index: int, part: Window = ()) -> Window:
    """On the whole result: one slice, or that part of it."""
    places = map(int, np.unravel_index(index, layout.stack_shape))
    spans = {axis: slice(n, n + 1) for axis, n in zip(layout.stack_axes, places, strict=True)}
    spans |= dict(zip(layout.core, part, strict=False))
    return tuple(spans.get(axis, slice(0, size)) for axis, size in enumerate(layout.shape))


def plan_regions(
    regions: Sequence[Region], layout: Layout, axes: str, arrays: Arrays
) -> PlannedRegions:
    reader, functionals = AreaReader(layout, axes, arrays), []
    for number, region in enumerate(regions):
        for functional in _functionals(region, number, reader, layout):
            functionals.append(functional)
            if len(functionals) > MOST_REGIONS:
                raise TooMuchWorkError(
                    f"regions: they make over {MOST_REGIONS:,} rows. Ask for fewer at a time."
                )
    return PlannedRegions(layout, functionals, reader.notices)


def _functionals(
    region: Region, number: int, reader: AreaReader, layout: Layout
) -> Iterator[Functional]:
    place = f"regions[{number}]"
    areas = reader.read(region, place)
    backgrounds = reader.read(region.minus, f"{place}.minus") if region.minus else []
    for order, (key, weights) in enumerate(areas):
        name = f"{region.name} {key}".strip() or f"region {number + 1}"
        background = _background(backgrounds, areas, order, f"{place}.minus")
        if not region.per_slice:
            yield _functional(name, region, weights, background, place)
            continue
        for index, part in _slice_by_slice(layout, weights):
            own = background and background.cut(window_of(layout, index))
            where = f"slice {index + 1} of {layout.count}"
            if own and own.is_empty:
                raise InputError("empty_region", f"{place}.minus: it has no sample in {where}.")
            yield _functional(f"{name}, {where}", region, part, own, place)


def _background(
    backgrounds: list[tuple[str, Weights]], areas: list[tuple[str, Weights]], order: int, place: str
) -> Weights | None:
    """One serves all. Several go with the regions of the same label or name."""
    if len(backgrounds) <= 1:
        return backgrounds[0][1] if backgrounds else None
    if len(backgrounds) != len(areas) or backgrounds[order][0] != areas[order][0]:
        raise InputError(
            "invalid_region",
            f"{place}: it holds {len(backgrounds)} regions. Give one, or one for each of the "
            "region's own, with the same labels or names.",
        )
    return backgrounds[order][1]


def _functional(
    name: str, region: Region, weights: Weights, background: Weights | None, place: str
) -> Functional:
    terms = []
    for sign, one, path in ((1, weights, place), (-1, background, f"{place}.minus")):
        if one is None:
            continue
        positive, negative = one.totals
        total = positive + negative if region.statistic == "mean" else 1.0
        if region.statistic == "mean" and abs(total) <= _CANCELLING * positive:
            raise InputError(
                "invalid_region",
                f'{path}.weights: they sum to zero, so they have no mean. Use "statistic": "sum".',
            )
        terms.append((sign / total, one))
    return Functional(name, terms)


def _slice_by_slice(layout: Layout, weights: Weights) -> Iterator[tuple[int, Weights]]:
    spans = [weights.window[axis] for axis in layout.stack_axes]
    strides = [math.prod(layout.stack_shape[n + 1 :]) for n in range(len(spans))]
    for place in itertools.product(*(range(span.start, span.stop) for span in spans)):
        index = sum(n * stride for n, stride in zip(place, strides, strict=True))
        if not (part := weights.cut(window_of(layout, index))).is_empty:
            yield index, part
