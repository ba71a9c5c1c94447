"""One operator for each channel of a measurement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.grid import Grid
from models.common.layout import CHANNEL_NAMES, Layout
from models.common.shapes import Margins, Shape, Values, shape_text, widened
from models.physics.composite import CompositeInstrument
from models.physics.cost import Cost
from models.physics.instrument import NOT_STORED, Findings, Instrument
from models.physics.kinds import Kind, register_kind
from models.physics.result_grid import ResultGrid


@dataclass(frozen=True, eq=False)
class ChannelsInstrument(CompositeInstrument):
    """Block diagonal. No prior couples channels, so each slice is solved with its own block."""

    layout: Layout | None = field(default=None, metadata=NOT_STORED)
    """Of the array that it was settled for."""

    @classmethod
    def of(cls, parts: Sequence[Instrument], field: str) -> Self:
        if any(part.blocks != (part,) for part in parts):
            raise InputError(
                "conflicting_fields", f"{field}: a channel has no channels of its own."
            )
        if not (channels := cls(tuple(parts))).parts_fit:
            raise _unlike(field)
        return channels

    @property
    def parts_fit(self) -> bool:
        forms = {
            (g.aligned, g.stride, g.spacing, p.is_complex, p.data_is_complex, len(p.blocks))
            for p, g in ((part, part.grid) for part in self.parts)
        }
        return len(forms) == len(self.parts[0].blocks) == 1

    @property
    def margins(self) -> Margins:
        """The widest, so that simulated channels show the same part of the scene."""
        return tuple(map(tuple, np.max([part.margins for part in self.parts], axis=0).tolist()))

    @property
    def grid(self) -> ResultGrid:
        return replace(self.parts[0].grid, keeps_positions=False)

    @property
    def findings(self) -> Findings:
        """The arrays are those that every channel has, padded around their middles to one size."""
        each = [part.findings for part in self.parts]
        numbered = enumerate(found.figures for found in each)
        names = set(each[0].arrays).intersection(*(found.arrays for found in each))
        return Findings(
            {f"channel_{n}_{name}": v for n, figures in numbered for name, v in figures.items()},
            {name: _stacked([found.arrays[name] for found in each]) for name in names},
        )

    @property
    def blocks(self) -> tuple[Instrument, ...]:
        return self.parts

    def map_blocks(self, change: Callable[[Instrument], Instrument]) -> Self:
        return replace(self, parts=tuple(map(change, self.parts)))

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return self._with_channels(
            {p.data_layout(shape, axes, field) for p in self.parts}, axes, field
        )

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return self._with_channels(
            {p.truth_layout(shape, axes, field) for p in self.parts}, axes, field
        )

    def _with_channels(self, layouts: set[Layout], axes: str | None, field: str) -> Layout:
        layout, count = layouts.pop(), len(self.parts)
        if layouts:
            raise _unlike("operator")
        named = [a for a in layout.stack_axes if axes and axes[a] in CHANNEL_NAMES]
        unnamed = [a for a in layout.stack_axes if not axes or axes[a] not in "TZ"]
        fits = [axis for axis in named or unnamed if layout.shape[axis] == count]
        if len(fits) == 1:
            return replace(layout, channel_axis=fits[0])
        if count == 1 and not named:
            return layout
        raise InputError(
            "ambiguous_axes" if fits else "shape_mismatch",
            f"{field}: it is {shape_text(layout.shape)}{f' with axes {axes}' if axes else ''}, and "
            f"{'more than one' if fits else 'no'} axis holds the operator's {count} channels. Give "
            'one operator for each channel, and name their axis C in "axes", such as "CYX".',
        )

    def result_shape(self, data_shape: Shape) -> Shape:
        return _common({part.result_shape(data_shape) for part in self.parts})

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        frame = widened(truth_shape, self.margins, -1)
        return _common({p.simulated_shape(widened(frame, p.margins), field) for p in self.parts})

    def for_array(self, shape: Shape) -> Self:
        return self.map_blocks(lambda part: part.for_array(shape))

    def for_grid(self, grid: Grid, *, of_truth: bool) -> Self:
        return self.settled_as([part.for_grid(grid, of_truth=of_truth) for part in self.parts])

    def _data_of_parts(self, values: Values, layout: Layout) -> list[tuple[Values, Layout]]:
        axis = layout.channel_axis
        channels = [values] if axis is None else np.moveaxis(values, axis, 0)
        return [(one, layout.of_channel()) for one in channels]

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        return replace(super().for_measurement(values, layout), layout=layout)

    def costs(self, data_shape: Shape) -> list[Cost]:
        """Those of the dearest channel."""
        each = (part.costs(data_shape) for part in self.parts)
        return max(each, key=lambda costs: sum(cost.work(1) + cost.memory for cost in costs))

    def for_truth(self, layout: Layout) -> Self:
        frame = widened(layout.slice_shape, self.margins, -1)
        own = (
            layout.of_channel().resized(widened(frame, p.margins), in_place=True)
            for p in self.parts
        )
        parts = (part.for_truth(one) for part, one in zip(self.parts, own, strict=True))
        return replace(self, parts=tuple(parts), layout=layout)

    def for_slice(self, index: int) -> Instrument:
        assert self.layout
        channel, position = self.layout.channel_of(index)
        return self.parts[channel].for_slice(position)


def _stacked(arrays: list[Values]) -> Values:
    whole = np.max([array.shape for array in arrays], axis=0)
    spare = [(whole // 2 - np.array(a.shape) // 2, whole - a.shape) for a in arrays]
    pads = (np.column_stack([before, total - before]) for before, total in spare)
    return np.stack([np.pad(array, pad) for array, pad in zip(arrays, pads, strict=True)])


def _common(shapes: set[Shape]) -> Shape:
    if len(shapes) > 1:
        raise _unlike("operator")
    return shapes.pop()


def _unlike(field: str) -> InputError:
    return InputError(
        "shape_mismatch",
        f"{field}: the operators of the channels differ in the axes, size, pixel or number type "
        "of their scene or their data. Make them agree, or send each channel as a job of its own.",
    )


register_kind("channels", Kind(ChannelsInstrument, ".operator:channels_operator"))
