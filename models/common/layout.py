"""Which axes of an array the operator acts on, and which merely stack slices."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Shape, Values, shape_text

CHANNEL_NAMES = "CS"
_SPATIAL_NAMES = "ZYX"
_COLOUR_LENGTHS = (3, 4)


@dataclass(frozen=True)
class Layout:
    shape: Shape
    core: tuple[int, ...]
    """The axes that the operator acts on, in the order that it takes them."""
    channel_axis: int | None = field(default=None, compare=False)
    """The axis along which the operator changes, if it does."""

    @classmethod
    def of_slice(cls, shape: Shape) -> "Layout":
        return cls(shape, tuple(range(len(shape))))

    @property
    def stack_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.core)

    @property
    def slice_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.core)

    @property
    def stack_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.stack_axes)

    @property
    def count(self) -> int:
        return math.prod(self.stack_shape)

    def of_channel(self) -> "Layout":
        """Without the channel axis."""
        kept = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        return Layout(tuple(self.shape[a] for a in kept), tuple(map(kept.index, self.core)))

    def channel_of(self, index: int) -> tuple[int, int]:
        """A slice's channel, and its index among the slices of that channel."""
        if self.channel_axis is None:
            return 0, index
        inner = math.prod(self.shape[a] for a in self.stack_axes if a > self.channel_axis)
        outer, channel = divmod(index // inner, self.shape[self.channel_axis])
        return channel, outer * inner + index % inner

    def take(self, values: Values, index: int) -> Values:
        """One slice of `values`, without reading the others."""
        moved = np.moveaxis(values, self.core, range(-len(self.core), 0))
        return np.asarray(moved[np.unravel_index(index, self.stack_shape)])

    def broadcast(self, values: Values) -> Values | None:
        """`values` in `shape`, given once, per sample, per sample of a slice, or per slice."""
        if values.size == 1:
            return np.broadcast_to(values.reshape(()), self.shape)
        if _squeezed(values.shape) == _squeezed(self.shape):
            return values.reshape(self.shape)
        stored = tuple(self.shape[axis] for axis in sorted(self.core))
        fits = [
            [size if (axis in self.core) == in_core else 1 for axis, size in enumerate(self.shape)]
            for in_core, part in ((True, stored), (False, self.stack_shape))
            if _squeezed(values.shape) == _squeezed(part)
        ]
        if values.ndim == len(self.shape) and all(
            size in (1, full) for size, full in zip(values.shape, self.shape, strict=True)
        ):
            fits = [list(values.shape)]
        return np.broadcast_to(values.reshape(fits[0]), self.shape) if len(fits) == 1 else None

    def resized(self, slice_shape: Shape, *, in_place: bool) -> "Layout":
        """The same stack with other slices. Its axes lead unless they can stay in place."""
        if in_place and len(slice_shape) == len(self.core):
            sizes = dict(zip(self.core, slice_shape, strict=True))
            return replace(self, shape=tuple(sizes.get(a, n) for a, n in enumerate(self.shape)))
        shape = (*self.stack_shape, *slice_shape)
        return Layout(shape, tuple(range(len(self.stack_shape), len(shape))))


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def find_layout(shape: Shape, axes: str | None, ndim: int, field: str) -> Layout:
    """The layout of an array for an operator that acts on `ndim` axes."""
    if axes is not None:
        return Layout(shape, _named_core(shape, axes, ndim, field))
    if len(shape) < ndim:
        raise _too_few_axes(shape, ndim, field)
    end = len(shape)
    if len(shape) > ndim:
        both_like_colour = shape[-1] in _COLOUR_LENGTHS and shape[-ndim - 1] in _COLOUR_LENGTHS
        like_a_table = ndim == 1 and shape[-1] == 2 < shape[-2]
        if both_like_colour or like_a_table:
            spatial = _SPATIAL_NAMES[-ndim:]
            lead = "T" * (len(shape) - ndim - 1)
            raise InputError(
                "ambiguous_axes",
                f"{field}: the shape {shape_text(shape)} can be read in two ways. Add "
                f'"axes": "{lead}{spatial}C" if the last axis holds channels, or '
                f'"{lead}C{spatial}" if it does not.',
            )
        if shape[-1] in (1, *_COLOUR_LENGTHS):
            end -= 1
    return Layout(shape, tuple(range(end - ndim, end)))


def layout_matching(
    shape: Shape, axes: str | None, slice_shape: Shape, field: str, name: str
) -> Layout:
    """The layout for an operator whose slices have a fixed shape, that of `name`."""
    ndim = len(slice_shape)
    if axes is not None and len(shape) >= ndim:
        candidates = [find_layout(shape, axes, ndim, field)]
    else:
        ends = [len(shape)] + [len(shape) - 1] * (shape[-1:] in ((1,), (3,), (4,)))
        candidates = [Layout(shape, tuple(range(end - ndim, end))) for end in ends if end >= ndim]
    for layout in candidates:
        if layout.slice_shape == slice_shape:
            return layout
    transposed = ndim > 1 and shape[-ndim:] == slice_shape[::-1]
    raise InputError(
        "shape_mismatch",
        f"{field}: it is {shape_text(shape)}, but {name} is {shape_text(slice_shape)}. "
        + ("Transpose one of them." if transposed else "Their last axes must agree."),
    )


def _named_core(shape: Shape, axes: str, ndim: int, field: str) -> tuple[int, ...]:
    candidates = [axis for axis, name in enumerate(axes) if name not in CHANNEL_NAMES]
    if len(candidates) < ndim:
        raise _too_few_axes(shape, ndim, field, f" with axes {axes} (C and S are channels)")
    # A signal saved as a picture one pixel wide still runs along its long axis.
    if ndim == 1 and len(long := [axis for axis in candidates if shape[axis] > 1]) == 1:
        return (long[0],)
    spatial = [axis for axis in candidates if axes[axis] in _SPATIAL_NAMES[-ndim:]]
    return tuple(spatial if len(spatial) == ndim else candidates[-ndim:])


def _too_few_axes(shape: Shape, ndim: int, field: str, note: str = "") -> InputError:
    return InputError(
        "shape_mismatch",
        f"{field}: the operator acts on {ndim} axes, but the array is {shape_text(shape)}{note}. "
        "Check that the array and the operator belong together.",
    )
