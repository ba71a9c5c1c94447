"""An array laid out as the five axes that ImageJ and OME know, in float32."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from store.errors import FormatError
from store.formats.base import Spacing, Values
from store.formats.geometry import Geometry
from store.formats.writers.pictures import picture_axes, real

ORDER = "TZCYX"
_COLOURS = ("red", "green", "blue")

Scale = dict[str, Spacing | None]


class Hyperstack:
    """Neither knows float RGB, so colours become channels."""

    def __init__(self, values: Values, geometry: Geometry, *, join_colours: bool = False) -> None:
        """Channels that are each in colour become slices, or with `join_colours` three channels."""
        axes, names = geometry.axes, geometry.channel_names
        slots = _slots(values.shape, axes)
        if join_colours and slots["C"] == [axes.find("S")] and "C" in axes:
            slots = {name: [a for a in own if axes[a] != "C"] for name, own in slots.items()}
            slots["C"].insert(0, axes.index("C"))
            names = [f"{name} {colour}" for name in names for colour in _COLOURS]
        elif "S" in axes:
            names = ()
        self.order = [axis for name in ORDER for axis in slots[name]]
        self.sizes = {name: math.prod(values.shape[axis] for axis in slots[name]) for name in ORDER}
        self.scale: Scale = {
            name: geometry.spacing(axes[0]) for name, axes in slots.items() if len(axes) == 1
        }
        self.has_channels = bool(slots["C"])
        self.channel_names: Sequence[str] = names if len(names) == self.sizes["C"] else ()
        colors = () if "S" in axes else geometry.channel_colors
        self.channel_colors: Sequence[str] = colors if len(colors) == self.sizes["C"] else ()
        self._planes = np.atleast_2d(values.transpose(self.order))
        self._geometry = geometry

    def labels(self) -> list[str]:
        """Of each plane, if the channels have names."""
        if self.channel_names:
            return list(self.channel_names) * self.sizes["T"] * self.sizes["Z"]
        axes, names = self._geometry.axes, self._geometry.channel_names
        outer = [axes[axis] for axis in self.order[:-2]] if names and axes else []
        sizes = dict(zip(outer, self._planes.shape, strict=False))
        if (sizes.get("C"), sizes.get("S")) != (len(names), len(_COLOURS)):
            return []
        channel, colour = map(outer.index, "CS")
        places = np.ndindex(self._planes.shape[:-2])
        return [f"{names[at[channel]]} {_COLOURS[at[colour]]}" for at in places]

    def planes(self) -> Iterator[Values]:
        return (_single(self._planes[index]) for index in np.ndindex(self._planes.shape[:-2]))


def _slots(shape: tuple[int, ...], axes: str) -> dict[str, list[int]]:
    """The array's axes that make up each of ImageJ's five."""
    slots: dict[str, list[int]] = {name: [] for name in ORDER}
    if len(shape) < 2:
        return slots | {"X": list(range(len(shape)))}
    stack, channel, rows, columns = picture_axes(shape, axes)
    slots |= {"C": [] if channel is None else [channel], "Y": [rows], "X": [columns]}
    for name in "TZ":
        if len(axes) == len(shape) and axes.find(name) in stack:
            slots[name] = [axes.find(name)]
            stack.remove(axes.find(name))
    if stack and not slots["Z"]:
        slots["Z"] = [stack.pop()]
    slots["T"] = sorted(stack + slots["T"])
    return slots


def _loses_contrast(exact: Values, single: Values) -> bool:
    """Whether rounding moves values by over 1% of their range, unless that is itself rounding."""
    span = np.ptp(exact)
    return bool(1e-13 * np.abs(exact).max() < span < 100 * np.abs(single - exact).max())


def _single(plane: Values) -> Values:
    plane = real(plane)
    with np.errstate(over="ignore", under="ignore"):
        single = np.ascontiguousarray(plane, np.float32)
    if plane.dtype.itemsize > single.dtype.itemsize:
        vanished = plane.any() and not single.any()
        if vanished or np.isinf(single).sum() > np.isinf(plane).sum():
            raise FormatError(
                "unfit_format", "The values are outside the range of float32. Ask for .npy."
            )
        known = np.isfinite(plane)
        if known.any() and _loses_contrast(plane[known] * 1.0, single[known]):
            raise FormatError(
                "unfit_format",
                "The values vary too little beside their level for float32. Ask for .npy.",
            )
    return single
