"""An array seen as real-valued pictures."""

import numpy as np

from store.formats.base import Values

_COLOUR_LENGTHS = (1, 3, 4)


def real(values: Values) -> Values:
    return np.abs(values) if np.iscomplexobj(values) else values


def picture_axes(shape: tuple[int, ...], axes: str) -> tuple[list[int], int | None, int, int]:
    """Of two or more axes: those that stack pictures, the channel, the rows and the columns."""
    ndim = len(shape)
    if len(axes) != ndim:
        axes = "YXS" if ndim > 2 and shape[-1] in _COLOUR_LENGTHS else "YX"
        axes = axes.rjust(ndim, "Q")
    channels = [axis for axis, name in enumerate(axes) if name in "CS"]
    if "Y" in axes and "X" in axes:
        rows, columns = axes.index("Y"), axes.index("X")
    else:
        others = [axis for axis in range(ndim) if axis not in channels]
        rows, columns = others[-2:] if len(others) > 1 else (ndim - 2, ndim - 1)
    channel = next((axis for axis in reversed(channels) if axis not in (rows, columns)), None)
    return [a for a in range(ndim) if a not in (channel, rows, columns)], channel, rows, columns
