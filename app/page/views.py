"""An array as the page draws it: one picture or curve at a time, chosen by sliders."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from app.page.channel_colours import channel_colours
from app.problems import ProblemError
from models.common.layout import Layout
from store.formats.base import Values
from store.formats.geometry import Geometry
from store.formats.writers.pictures import picture_axes, real

_MOST_VALUES = 1 << 22
_COLOURS = ["Red", "Green", "Blue", "Alpha"]
_AXIS_LABELS = {"C": "Channel", "S": "Channel", "T": "Time", "Z": "Depth"}


class Slider(BaseModel):
    axis: int
    label: str
    link: str
    """Sliders of several arrays that have the same link move as one."""
    names: list[str] = []
    """Of its channels."""
    colours: list[str] = []
    """Of its channels, as "#rrggbb". Empty for one whose colour is not known."""
    is_rgb: bool = False


class AxisSpacing(BaseModel):
    step: float
    unit: str
    start: float = 0.0


class View(BaseModel):
    shape: list[int]
    drawn: list[int]
    """The axis of a curve, or the rows and the columns of a picture."""
    sliders: list[Slider]
    stride: int
    """A large plane is sent as every n-th sample."""
    is_complex: bool
    grid: str
    """Arrays on the same grid cover the same area, so they zoom as one."""
    spacings: list[AxisSpacing | None]
    """One for each axis."""
    heading: str
    """Of a curve's axis."""


def guessed_layout(shape: Sequence[int], geometry: Geometry) -> Layout:
    """For an array whose instrument is not known."""
    if geometry.axes == "CX":
        return Layout(tuple(shape), (1,))
    if math.prod(shape) == max(shape):
        return Layout(tuple(shape), (int(np.argmax(shape)),))
    return Layout(tuple(shape), picture_axes(tuple(shape), geometry.axes)[2:])


def view_of(
    values: Values, geometry: Geometry, layout: Layout, grid: str, depth: str = "Depth"
) -> View:
    """`depth` labels the axes that the instrument acts on beyond the two that are drawn."""
    drawn = list(layout.core[-2:])
    stacked = [axis for axis in range(values.ndim) if axis not in layout.core]
    sliders = [
        _stack_slider(values.shape, geometry, axis, f"stack{order}")
        for order, axis in enumerate(stacked)
    ] + [
        Slider(axis=axis, label="Depth" if order else depth, link=f"{grid}{order}")
        for order, axis in enumerate(layout.core[:-2])
    ]
    spacings = map(geometry.spacing, range(values.ndim))
    signal = geometry.signal_axis
    return View(
        shape=list(values.shape),
        drawn=drawn,
        sliders=[slider for slider in sliders if values.shape[slider.axis] > 1],
        stride=_stride([values.shape[axis] for axis in drawn]),
        is_complex=np.iscomplexobj(values),
        grid=grid,
        spacings=[AxisSpacing(**one) if one else None for one in spacings],
        heading=(signal.heading or "Position") if signal and [signal.index] == drawn else "",
    )


def plane_of(values: Values, geometry: Geometry, at: str) -> Values:
    """The plane at an index such as "3,y,x".

    A curve, such as "3,x", has the position of each of its samples as a second row.
    """
    drawn, fixed = parsed_index(at, values.shape)
    thinned = slice(None, None, _stride([values.shape[axis] for axis in drawn]))
    index: list[int | slice] = [*fixed.values(), *[thinned] * len(drawn)]
    plane = real(values.transpose([*fixed, *drawn])[tuple(index)])
    if len(drawn) > 1:
        return plane
    signal, samples = geometry.signal_axis, np.arange(values.shape[drawn[0]])
    # Resampling fills the gaps that a table's axis may have.
    known = signal and signal.index == drawn[0] and signal.resampled(drawn[0], samples)
    return np.stack([plane, (known.positions if known else samples)[thinned]])


def parsed_index(at: str, shape: Sequence[int]) -> tuple[list[int], dict[int, int]]:
    """The axes that are drawn, and the place along each of the others."""
    words = at.split(",")
    drawn = [words.index(name) for name in "yx" if name in words]
    fixed = {axis: word for axis, word in enumerate(words) if axis not in drawn}
    if (
        len(words) != len(shape)
        or not drawn
        or not all(word.isdecimal() and int(word) < shape[a] for a, word in fixed.items())
    ):
        raise ProblemError(422, "invalid_request", f"at: the array has no plane {at!r}.")
    return drawn, {axis: int(word) for axis, word in fixed.items()}


def _stride(sizes: list[int]) -> int:
    return max(1, math.ceil(math.pow(math.prod(sizes) / _MOST_VALUES, 1 / len(sizes))))


def _stack_slider(shape: Sequence[int], geometry: Geometry, axis: int, link: str) -> Slider:
    name, size = geometry.axes[axis : axis + 1], shape[axis]
    if size in (3, 4) and (name == "S" or (not name and 1 < axis == len(shape) - 1)):
        return Slider(axis=axis, label="Channel", link=link, names=_COLOURS[:size], is_rgb=True)
    names = {"C": list(geometry.channel_names), "S": ["Grey", "Alpha"] * (size == 2)}.get(name, [])
    label, colours = _AXIS_LABELS.get(name, "Slice"), channel_colours(geometry) * (name == "C")
    return Slider(axis=axis, label=label, link=link, names=names, colours=colours)


def draws_of(view: View, count: int) -> View:
    """The view of that many such arrays, stacked on a new first axis."""
    sliders = [slider.model_copy(update={"axis": slider.axis + 1}) for slider in view.sliders]
    sliders += [Slider(axis=0, label="Draw", link="draw")] * (count > 1)
    drawn = [axis + 1 for axis in view.drawn]
    stacked = {"shape": [count, *view.shape], "spacings": [None, *view.spacings]}
    return view.model_copy(update=stacked | {"drawn": drawn, "sliders": sliders})
