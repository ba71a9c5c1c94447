"""Undoing the movement between an Xradia scan's projections, which the scanner records."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from store.formats.base import Array, Values

_LOBES = 3
"""Of the Lanczos kernel. Linear interpolation would blur, and make the noise differ by view."""


def aligned(data: Array, flat: Array | None, rows: Values, columns: Values) -> Array:
    """Counts, with the sample moved by that many pixels toward higher rows and columns.

    The flat field belongs to the detector and stays in place, so the same one still applies.
    """
    # What all views share only moves the result, and would leave a row that none has seen.
    rows = rows - np.clip(0, rows.min(), rows.max())

    def blocks() -> Iterator[Values]:
        shape = data.shape[1:]
        beam = np.ones(shape, np.float32)
        if flat and flat.shape[-2:] == shape:
            beam = flat.load().reshape(-1, *shape).mean(axis=0, dtype=np.float32)
        is_dead = ~(beam > 0)
        # A dead pixel takes its neighbour's value, or it would spoil those that it moves onto.
        nearest = ndimage.distance_transform_edt(
            is_dead, return_distances=False, return_indices=True
        )
        filled = tuple(nearest) if is_dead.any() else ()
        for frame, down, across in zip(data.blocks(), rows, columns, strict=True):
            passed = (frame.reshape(shape) / np.where(is_dead, 1, beam))[filled]
            yield (_moved(_moved(passed, down, 0), across, 1) * beam).astype(np.float32)

    return replace(data, name="aligned", dtype=np.dtype("f4"), blocks=blocks, preferred=False)


def _moved(frame: Values, shift: float, axis: int) -> Values:
    """What would come from beyond the detector is NaN."""
    whole, size = math.floor(shift + 0.5), frame.shape[axis]
    offsets = np.arange(-_LOBES, _LOBES + 1) + (shift - whole)
    weights = np.sinc(offsets) * np.sinc(offsets / _LOBES) * (np.abs(offsets) < _LOBES)
    frame = ndimage.correlate1d(frame, weights / weights.sum(), axis, mode="nearest")
    origins = np.arange(size) - np.clip(whole, -size, size)
    frame = frame.take(origins, axis, mode="clip")
    frame.swapaxes(0, axis)[(origins < 0) | (origins >= size)] = np.nan
    return np.asarray(frame)
