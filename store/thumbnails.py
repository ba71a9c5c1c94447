"""A small PNG of an array, to tell it from others in a list."""

import io
import math

import numpy as np
from PIL import Image, ImageDraw

from store.formats.base import Values
from store.formats.writers.pictures import picture_axes, real

_SIDE = 112
_OVERSAMPLING = 4
_LEVELS = (0.2, 99.8)  # Percentiles, so that a hot pixel does not darken the rest.
_INK = (70, 120, 220)


def thumbnail(values: Values, axes: str = "") -> bytes:
    """Of the middle picture of a stack, in colour if it has channels; or of a signal's trace."""
    is_signal = values.size == max(values.shape, default=1)
    image = _trace(values.ravel()) if is_signal else _picture(values, axes)
    image.save(content := io.BytesIO(), "PNG")
    return content.getvalue()


def _picture(values: Values, axes: str) -> Image.Image:
    stack, channel, rows, columns = picture_axes(values.shape, axes)
    order = [*stack, *([] if channel is None else [channel]), rows, columns]
    planes = values.transpose(order)[tuple(values.shape[axis] // 2 for axis in stack)]
    planes = planes.reshape(-1, *planes.shape[-2:]) if channel is None else planes[:3]
    down, across = (math.ceil(n / _SIDE / _OVERSAMPLING) for n in planes.shape[1:])
    planes = planes[:, ::down, ::across]
    if channel is not None and axes[channel : channel + 1] == "C":
        levels = np.stack([_stretched(plane) for plane in planes])
        levels = levels[[1, 0, 1]] if len(levels) == 2 else levels  # Green and magenta.
    else:
        levels = _stretched(planes if len(planes) == 3 else planes[:1])
    pixels = np.rint(np.nan_to_num(np.moveaxis(levels, 0, -1)) * 255).astype(np.uint8)
    image = Image.fromarray(pixels if len(levels) == 3 else pixels[..., 0])
    shape = (values.shape[columns], values.shape[rows])
    width, height = (max(_SIDE // 4, round(_SIDE * n / max(shape))) for n in shape)
    return image.resize((width, height), Image.Resampling.BOX)


def _trace(signal: Values) -> Image.Image:
    levels = _stretched(signal[:: math.ceil(len(signal) / 4096)], (0, 100))
    points = np.column_stack([np.linspace(2, _SIDE - 3, len(levels)), 2 + (1 - levels) * 70])
    image = Image.new("RGBA", (_SIDE, 75))
    if measured := points[~np.isnan(levels)].ravel().tolist():
        ImageDraw.Draw(image).line(measured[:2] + measured, _INK, 2)
    return image


def _stretched(values: Values, percentiles: tuple[float, float] = _LEVELS) -> Values:
    with np.errstate(invalid="ignore", over="ignore"):
        halves = real(values).astype(np.float64) / 2  # So that their range cannot overflow.
        if not (finite := halves[np.isfinite(halves)]).size:
            return halves * np.nan
        low, high = np.percentile(finite, percentiles)
        low, high = (low, high) if low < high else (finite.min(), finite.max())
        return np.asarray(np.clip((halves - low) / (high - low or 1.0), 0, 1))
