"""A PNG to look at: the middle picture of a stack, or the trace of a signal."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from store.formats.base import Values
from store.formats.geometry import Geometry
from store.formats.writers.pictures import picture_axes, real

_TRACE_SIZE = (800, 300)
_MARGIN = 8
_INK = (31, 78, 121)


def write(path: Path, values: Values, geometry: Geometry) -> None:
    if values.size == max(values.shape, default=1):
        image = _trace(_stretched(values.ravel()))
    else:
        levels = np.nan_to_num(_stretched(_middle_picture(values, geometry.axes)))
        image = Image.fromarray(np.rint(levels * 255).astype(np.uint8))
    image.save(path, "PNG", compress_level=1)


def _middle_picture(values: Values, axes: str) -> Values:
    stack, channel, rows, columns = picture_axes(values.shape, axes)
    channels = [] if channel is None else [channel]
    middle = tuple(values.shape[axis] // 2 for axis in stack)
    picture: Values = values.transpose([*stack, rows, columns, *channels])[middle]
    if channel is None:
        return picture
    return picture[..., :3] if picture.shape[-1] in (3, 4) else picture[..., 0]


def _stretched(values: Values) -> Values:
    """From 0 at the least value to 1 at the greatest. NaN stays."""
    with np.errstate(invalid="ignore"):
        halves = real(values).astype(np.float64) / 2  # So that their range cannot overflow.
    finite = halves[np.isfinite(halves)]
    low, span = (finite.min(), np.ptp(finite)) if finite.size else (0.0, 0.0)
    return np.asarray(np.clip((halves - low) / (span or 1.0), 0, 1))


def _trace(levels: Values) -> Image.Image:
    width, height = _TRACE_SIZE
    across = np.linspace(_MARGIN, width - 1 - _MARGIN, len(levels))
    if len(levels) > 2 * width:  # Each column's least and greatest value, so no peak is lost.
        starts = np.flatnonzero(np.diff(across.astype(int), prepend=-1))
        extremes = [np.fmin.reduceat(levels, starts), np.fmax.reduceat(levels, starts)]
        across, levels = np.repeat(across[starts], 2), np.column_stack(extremes).ravel()
    points = np.column_stack([across, _MARGIN + (1 - levels) * (height - 1 - 2 * _MARGIN)])
    image = Image.new("RGB", _TRACE_SIZE, "white")
    pen = ImageDraw.Draw(image)
    for stretch in np.split(points, np.flatnonzero(np.isnan(levels))):
        if measured := stretch[~np.isnan(stretch[:, 1])].ravel().tolist():
            pen.line(measured[:2] + measured, _INK)
    return image
