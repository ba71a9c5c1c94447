"""Regions as the rows of a table, each a function of some linear functionals of the result."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.common.errors import InputError, Notice, TooMuchWorkError
from models.common.layout import Layout
from models.common.shapes import Values, Window, shape_text
from models.specs.arrays import Arrays
from models.specs.plans.areas import AreaReader, Weights
from models.specs.plans.captions import Caption, Captions
from models.specs.plans.common import SlicedArray
from models.specs.plans.quantities import Direction, Functional, Quantity, parts_of
from models.specs.regions import MOST_REGIONS, Area, Region
from models.specs.requests import Inversion

_MOST_FUNCTIONALS = 10 * MOST_REGIONS
"""Each point of a width's profile is one, and keeps its draws."""
_Named = list[tuple[str, Weights]]


class Row(NamedTuple):
    name: str
    quantity: Quantity
    over: Quantity | None
    caption: Caption

    @property
    def quantities(self) -> list[Quantity]:
        return [self.quantity, self.over] if self.over else [self.quantity]

    @property
    def is_linear(self) -> bool:
        return not self.over and self.quantity.statistic in ("mean", "sum")


@dataclass(frozen=True, eq=False)
class PlannedRegions:
    layout: Layout
    rows: list[Row] = field(default_factory=list)
    functionals: list[Functional] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @cached_property
    def by_slice(self) -> dict[int, list[int]]:
        """For each slice that has any weight, the functionals that give it some."""
        found, slices_of = defaultdict(list), {}
        for number, functional in enumerate(self.functionals):
            for _, weights in functional:
                if weights not in slices_of:
                    slices_of[weights] = [i for i, _ in _slice_by_slice(self.layout, weights)]
            for index in {i for _, weights in functional for i in slices_of[weights]}:
                found[index].append(number)
        return dict(found)

    @cached_property
    def are_drawn(self) -> Values:
        """For each functional, whether its row needs joint draws."""
        drawn = np.zeros(len(self.functionals), bool)
        for quantity in (one for row in self.rows if not row.is_linear for one in row.quantities):
            drawn[quantity.parts] = True
        return drawn


def window_of(layout: Layout, index: int, part: Window = ()) -> Window:
    """On the whole result: one slice, or that part of it."""
    places = map(int, np.unravel_index(index, layout.stack_shape))
    spans = {axis: slice(n, n + 1) for axis, n in zip(layout.stack_axes, places, strict=True)}
    spans |= dict(zip(layout.core, part, strict=False))
    return tuple(spans.get(axis, slice(0, size)) for axis, size in enumerate(layout.shape))


def plan_regions(
    request: Inversion, measurement: SlicedArray, layout: Layout, arrays: Arrays
) -> PlannedRegions:
    """`layout` is the result's."""
    if not request.regions:
        return PlannedRegions(layout)
    planner = _Planner(measurement, layout, arrays, Captions(request, measurement, layout, arrays))
    for number, region in enumerate(request.regions):
        planner.add(region, number)
    return PlannedRegions(layout, planner.rows, planner.functionals, planner.reader.notices)


class _Planner:
    def __init__(
        self, measurement: SlicedArray, layout: Layout, arrays: Arrays, captions: Captions
    ) -> None:
        grid = measurement.instrument.grid
        self._layout, self._axis, self._captions = layout, grid.axis, captions
        self.reader = AreaReader(layout, grid.axis_names(measurement.axes), arrays)
        self.rows: list[Row] = []
        self.functionals: list[Functional] = []

    def add(self, region: Region, number: int) -> None:
        place, over = f"regions[{number}]", region.over
        areas, along = self.reader.read(region, place), self._direction(region, place)
        partners = zip(
            self._partners(region.minus, areas, f"{place}.minus"),
            self._partners(over, areas, f"{place}.over"),
            self._partners(over and over.minus, areas, f"{place}.over.minus"),
            strict=True,
        )
        for (key, whole), others in zip(areas, partners, strict=True):
            name = f"{region.name} {key}".strip() or f"region {number + 1}"
            if not region.per_slice:
                self._add_row(name, region, along, place, whole, *others)
                continue
            for index, part in _slice_by_slice(self._layout, whole):
                where = f"slice {index + 1} of {self._layout.count}"
                parts = self._in_slice(index, whole, *others)
                for one, path in zip(parts, ("minus", "over", "over.minus"), strict=True):
                    if one and one.is_empty:
                        message = f"{place}.{path}: it has no sample in {where}."
                        raise InputError("empty_region", message)
                self._add_row(f"{name}, {where}", region, along, place, part, *parts)

    def _direction(self, region: Region, place: str) -> Direction:
        shape, last = self._layout.shape, self._layout.core[-1]
        if region.along is not None and not -len(shape) <= region.along < len(shape):
            raise InputError(
                "shape_mismatch",
                f"{place}.along: the result is {shape_text(shape)}, so it has no axis "
                f"{region.along}. They count from 0.",
            )
        axis = last if region.along is None else region.along % len(shape)
        if self._axis and axis == last:
            return Direction(axis, self._axis.positions)
        return Direction(axis, np.arange(shape[axis], dtype=float))

    def _partners(self, area: Area | None, own: _Named, place: str) -> list[Weights | None]:
        """One serves all. Several go with the regions of the same label or name."""
        found = self.reader.read(area, place) if area else []
        if len(found) <= 1:
            return [found[0][1] if found else None] * len(own)
        if [key for key, _ in found] != [key for key, _ in own]:
            raise InputError(
                "invalid_region",
                f"{place}: it holds {len(found)} regions. Give one, or one for each of the "
                "region's own, with the same labels or names.",
            )
        return [weights for _, weights in found]

    def _in_slice(
        self,
        index: int,
        area: Weights,
        minus: Weights | None,
        over: Weights | None,
        over_minus: Weights | None,
    ) -> list[Weights | None]:
        """A divisor that lies elsewhere along an axis, as on another channel, stays there."""
        own = window_of(self._layout, index)
        other = own
        if over:
            spans = zip(own, area.window, over.window, strict=True)
            other = tuple(
                here if its.start <= whole.start and whole.stop <= its.stop else its
                for here, whole, its in spans
            )
            other = tuple(own[a] if a in self._layout.core else s for a, s in enumerate(other))
        pairs = ((minus, own), (over, other), (over_minus, other))
        return [weights and weights.cut(window) for weights, window in pairs]

    def _add_row(
        self,
        name: str,
        region: Region,
        along: Direction,
        place: str,
        area: Weights,
        minus: Weights | None = None,
        over: Weights | None = None,
        over_minus: Weights | None = None,
    ) -> None:
        def quantity(weights: Weights, background: Weights | None, path: str) -> Quantity:
            parts, positions = parts_of(region.statistic, weights, background, along, path)
            start = len(self.functionals)
            self.functionals += parts
            return Quantity(region.statistic, slice(start, start + len(parts)), positions)

        own = quantity(area, minus, place)
        divisor = quantity(over, over_minus, f"{place}.over") if over else None
        caption = self._captions.of(region, along.axis, area.window, over.window if over else None)
        self.rows.append(Row(name, own, divisor, caption))
        if len(self.rows) > MOST_REGIONS:
            raise TooMuchWorkError(
                f"regions: they make over {MOST_REGIONS:,} rows. Ask for fewer at a time."
            )
        if len(self.functionals) > _MOST_FUNCTIONALS:
            raise TooMuchWorkError(
                f"regions: their profiles have over {_MOST_FUNCTIONALS:,} points. Ask for fewer "
                "widths at a time."
            )


def _slice_by_slice(layout: Layout, weights: Weights) -> Iterator[tuple[int, Weights]]:
    spans = [weights.window[axis] for axis in layout.stack_axes]
    strides = [math.prod(layout.stack_shape[n + 1 :]) for n in range(len(spans))]
    for place in itertools.product(*(range(span.start, span.stop) for span in spans)):
        index = sum(n * stride for n, stride in zip(place, strides, strict=True))
        if not (part := weights.cut(window_of(layout, index))).is_empty:
            yield index, part
