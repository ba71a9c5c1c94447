"""One slice of a result, with its measurement, as it is to be drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpinn.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Values, shape_text
from store.formats.geometry import Geometry


class Scale(NamedTuple):
    positions: Values
    label: str


class Shown(NamedTuple):
    """An array without its stack axes. If it is in colour, that is one more axis at the end."""

    values: Values
    scales: list[Scale]

    @property
    def is_colour(self) -> bool:
        return self.values.ndim > len(self.scales)


@dataclass(frozen=True)
class View:
    arrays: Mapping[str, Values]
    geometries: Mapping[str, Geometry]
    scene_layout: Layout
    data_layout: Layout
    measurement: Values
    measurement_layout: Layout
    """It differs from `data_layout` where the recording holds more than the samples."""

    def position(self, index: int | Sequence[int] | None) -> tuple[int, ...]:
        """Along the stack's axes, and then along z and y of a volume."""
        scene = self.scene_layout.slice_shape
        sizes = [*self._stack_shape, *(scene[:2] if len(scene) == 3 else ())]
        given = [] if index is None else np.atleast_1d(index).tolist()
        fits = (isinstance(i, int) and -n <= i < n for i, n in zip(given, sizes, strict=False))
        if len(given) > len(sizes) or not all(fits):
            room = f"one in {shape_text(tuple(sizes))}" if sizes else "none: there is one slice"
            raise InputError("invalid_request", f"index: {index} is no position. Give {room}.")
        return tuple(given[a] % n if a < len(given) else n // 2 for a, n in enumerate(sizes))

    def caption(self, position: tuple[int, ...]) -> str:
        if not (stack := self._stack_shape) or np.prod(stack) == 1:
            return ""
        place = ", ".join(map(str, position[: len(stack)]))
        return f"Slice [{place}] of a stack of {shape_text(stack)}"

    def shown(self, name: str, position: tuple[int, ...]) -> Shown | None:
        if name == "measurement":
            values, layout = self.measurement, self.measurement_layout
            is_sampled = layout == self.data_layout
            geometry = self.geometries.get("residual" if is_sampled else "", Geometry())
        elif name in self.arrays:
            values, geometry = self.arrays[name], self.geometries[name]
            layout = self.data_layout if name == "residual" else self.scene_layout
        else:
            return None
        stack = position[: len(self._stack_shape)]
        places = [(*stack, colour) for colour in range(3)] if self._is_colour else [stack]
        indices = [int(np.ravel_multi_index(p, layout.stack_shape)) if p else 0 for p in places]
        planes = [layout.take(values, index) for index in indices]
        scales = [_scale(geometry, axis, layout.shape[axis]) for axis in layout.core]
        return Shown(np.stack(planes, -1) if self._is_colour else planes[0], scales)

    @property
    def _is_colour(self) -> bool:
        layout = self.data_layout
        ends_in_stack = len(layout.shape) - 1 not in layout.core
        return ends_in_stack and layout.shape[-1] in (3, 4) and len(self.scene_layout.core) == 2

    @property
    def _stack_shape(self) -> tuple[int, ...]:
        return self.scene_layout.stack_shape[: -1 if self._is_colour else None]


def _scale(geometry: Geometry, axis: int, size: int) -> Scale:
    if (signal := geometry.signal_axis) and signal.index == axis:
        return Scale(signal.positions, signal.heading)
    if even := geometry.spacing(axis):
        return Scale(even.get("start", 0.0) + even["step"] * np.arange(size), even["unit"])
    return Scale(np.arange(size), "")
