"""Which slices of a stack `across` joins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Shape, Values, shape_text


@dataclass(frozen=True, eq=False)
class Across:
    stack_shape: Shape
    axes: tuple[int, ...]
    """The joined ones, as places in `stack_shape`, in rising order."""

    @property
    def shape(self) -> Shape:
        """Of one series."""
        return tuple(self.stack_shape[axis] for axis in self.axes)

    @cached_property
    def series(self) -> Values:
        """The slices of each, in a row. The stack's other axes keep series apart."""
        slices = np.arange(np.prod(self.stack_shape)).reshape(self.stack_shape)
        moved = np.moveaxis(slices, self.axes, range(-len(self.axes), 0))
        return moved.reshape(-1, np.prod(self.shape))

    def joined(self, layout: Layout) -> Layout:
        """In which each series is one slice, with the joined axes first."""
        return replace(layout, core=(*(layout.stack_axes[n] for n in self.axes), *layout.core))


def plan_across(letters: str | None, layout: Layout, names: str | None) -> Across | None:
    """By their names, or else the leading axes. None if no slice has a neighbour."""
    if not letters:
        return None
    letters, names, stack = letters.upper(), names or "", layout.stack_axes
    long = [axis for axis in stack if layout.shape[axis] > 1]
    if len(set(letters)) < len(letters):
        raise InputError("invalid_across", f"across: {letters!r} names an axis twice.")
    if all(names.count(letter) == 1 for letter in letters):
        axes = sorted(map(names.index, letters))
    elif len(long) == len(letters) or (not names and len(long) > len(letters)):
        axes = long[: len(letters)]
    else:
        axes = []
    if not axes or not set(axes) <= set(stack):
        raise _not_in_stack(letters, layout, names)
    if layout.channel_axis in axes:
        raise InputError(
            "invalid_across",
            f"across: the operator changes along {letters!r}, so those slices are not alike.",
        )
    places = tuple(stack.index(axis) for axis in axes if axis in long)
    return Across(layout.stack_shape, places) if places else None


def _not_in_stack(letters: str, layout: Layout, names: str) -> InputError:
    stacked = "".join(names[axis] for axis in layout.stack_axes) if names else ""
    found = stacked or (shape_text(layout.stack_shape) if layout.stack_axes else "none")
    return InputError(
        "invalid_across",
        f"across: {letters!r} must name axes that the operator does not act on. The measurement "
        f"is {shape_text(layout.shape)}, and has these: {found}. Name one of them, or give the "
        'measurement its "axes".',
    )
