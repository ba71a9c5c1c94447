"""What a row of regions says was measured, so that its table can be read without the request."""

import re
from typing import NamedTuple

from models.common.layout import CHANNEL_NAMES, Layout
from models.common.shapes import Window
from models.specs.arrays import Arrays
from models.specs.plans.common import SlicedArray
from models.specs.regions import FORMS, Area, Region
from models.specs.requests import Inversion

_UNIT = re.compile(r"[\[(]([^\[\]()]+)[\])]\s*$")
_MOST_NAMED = 8  # Channels. A table may have thousands of columns.


class Caption(NamedTuple):
    file: str
    channel: str
    plane: str
    statistic: str
    background: str
    over: str
    unit: str


class Captions:
    """For one result. Planes and channels count from 1, as a viewer shows them."""

    def __init__(
        self, request: Inversion, measurement: SlicedArray, layout: Layout, arrays: Arrays
    ) -> None:
        stated = arrays.stated(request.measurement, "measurement")
        self._layout, self._file = layout, stated.get("name", "")
        self._names: list[str] = stated.get("channel_names", [])
        self._axis, axes = measurement.instrument.grid.axis, measurement.axes
        self._letters = dict(enumerate(measurement.instrument.grid.axis_names(axes)))
        if axes and not self._letters:
            stacked = (axes[axis] for axis in measurement.layout.stack_axes)
            self._letters = dict(zip(layout.stack_axes, stacked, strict=True))
        self._channel_axes = [a for a, letter in self._letters.items() if letter in CHANNEL_NAMES]

    def of(self, region: Region, along: int, window: Window, divisor: Window | None) -> Caption:
        statistic, unit, over = str(region.statistic), "result units", ""
        if region.statistic in ("centroid", "fwhm"):
            direction, unit = self._direction(along)
            statistic += f" along {direction}"
        place = self._channel(window), self._plane(window)
        if region.over and divisor:
            pairs = zip((self._channel(divisor), self._plane(divisor)), place, strict=True)
            parts = [_in_words(region.over), *(its for its, own in pairs if its != own)]
            parts += [f"less {_in_words(region.over.minus)}"] if region.over.minus else []
            over, unit = ", ".join(parts), "ratio"
        return Caption(self._file, *place, statistic, _in_words(region.minus), over, unit)

    def _direction(self, axis: int) -> tuple[str, str]:
        """Its name, and the unit of its positions."""
        if not (self._axis and axis == self._layout.core[-1]):
            return self._letters.get(axis, f"axis {axis}"), "samples"
        unit = _UNIT.search(heading := self._axis.heading)
        return (heading[: unit.start()].strip(), unit[1]) if unit else (heading, "axis units")

    def _channel(self, window: Window) -> str:
        if not self._channel_axes:
            return self._names[0] if len(self._names) == 1 else ""
        axis = self._channel_axes[0]
        span, are_named = window[axis], len(self._names) == self._layout.shape[axis]
        names = self._names[span] if are_named else []
        return ", ".join(names) if all(names) and 0 < len(names) <= _MOST_NAMED else _run(span)

    def _plane(self, window: Window) -> str:
        layout = self._layout
        axes = sorted({*layout.stack_axes, *layout.core[:-2]} - set(self._channel_axes[:1]))
        axes = [axis for axis in axes if layout.shape[axis] > 1]
        unnamed = "slice" if len(axes) == 1 else "axis {}:"
        return ", ".join(
            f"{self._letters.get(axis) or unnamed.format(axis)} {_run(window[axis])}"
            for axis in axes
        )


def _run(span: slice) -> str:
    return str(span.stop) if span.stop - span.start == 1 else f"{span.start + 1} to {span.stop}"


def _in_words(area: Area | None) -> str:
    if area is None or area.name:
        return area.name if area else ""
    form = next(form for form in FORMS if getattr(area, form) is not None)
    if area.rings:
        return f"rings from radius {area.rings.edges[0]:g} to {area.rings.edges[-1]:g}"
    spans = area.box or area.ellipse or ()
    ranges = (":".join("" if end is None else str(end) for end in ends) for ends in spans)
    return f"{form} {','.join(ranges)}".strip()
