"""Move data by a fraction of a sample, with no blur and no change to their noise."""

import numpy as np
from scipy import fft, ndimage

from models.common.shapes import Values


def moved_back(data: Values, shifts: Values, axis: int) -> Values:
    """data(x + shift) along the axis. `shifts` broadcasts over the others. NaN moves too."""
    size, gaps = data.shape[axis], ~np.isfinite(data)
    data = gaps_filled(data)
    # The mirror image spares the transform a jump at the ends.
    spectrum = fft.rfft(np.concatenate([data, np.flip(data, axis)], axis), axis=axis)
    spectrum *= np.exp(2j * np.pi * on_axis(fft.rfftfreq(2 * size), axis, data.ndim) * shifts)
    moved = fft.irfft(spectrum, axis=axis).take(range(size), axis)
    sources = np.rint(on_axis(np.arange(size), axis, data.ndim) + shifts)
    sources = np.broadcast_to(sources, data.shape)
    lost = np.take_along_axis(gaps, sources.clip(0, size - 1).astype(int), axis)
    # One sample beyond the end, the mirror image is still a fair guess.
    return np.where(lost | (sources < -1) | (sources > size), np.nan, moved)


def turned_back(data: Values, degrees: float, rows: int, columns: int, center: float) -> Values:
    """Upright, if they lean about the middle row and that column. By three shears (Paeth 1986)."""
    angle, height, width = np.radians(degrees), data.shape[rows], data.shape[columns]
    across = -np.tan(angle / 2) * on_axis(np.arange(height) - (height - 1) / 2, rows, data.ndim)
    down = np.sin(angle) * on_axis(np.arange(width) - center, columns, data.ndim)
    return moved_back(moved_back(moved_back(data, across, columns), down, rows), across, columns)


def gaps_filled(data: Values) -> Values:
    """Each with the nearest sample."""
    if not (gaps := ~np.isfinite(data)).any():
        return data
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.asarray(data[tuple(nearest)])


def on_axis(values: Values, axis: int, ndim: int) -> Values:
    """One value for each index of that axis, in a shape that broadcasts."""
    return values.reshape([-1 if n == axis % ndim else 1 for n in range(ndim)])
