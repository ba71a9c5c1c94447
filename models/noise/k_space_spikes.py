"""Spikes in k-space, as from a spark in the scanner. Each lays stripes over the whole picture."""

import numpy as np
from scipy import ndimage

from models.common.shapes import Shape, Values

_SIDES = {1: 15, 2: 9, 3: 5}
_LEAST_NEIGHBOURS, _MOST_IN_A_SPIKE = 6, 3
_THRESHOLD = 6.0  # Over the greatest of the other neighbours.
_CENTRAL = 1 / 16  # Of each side, both ways. A phase ramp can move a scene's level that far.
_MIRRORED = 1 / 4  # Of a peak. A periodic scene has about as much at the opposite frequency.


def k_space_spike_heights(data: Values, origin: Shape) -> Values:
    """By how much each sample exceeds its threshold, or 0. `origin` is along the last axes."""
    ndim, grid = len(origin), np.array(data.shape[-len(origin) :])
    sizes, heights = np.abs(data), np.zeros(data.shape)
    offsets = np.indices((_SIDES[ndim],) * ndim).reshape(ndim, -1).T - _SIDES[ndim] // 2

    def around(coil: Values, place: Values) -> Values:
        values = sizes[(*coil, *((place + offsets) % grid).T)]
        return np.sort(values[np.isfinite(values)])

    for index in _candidates(sizes, ndim):
        coil, place, own = index[:-ndim], index[-ndim:], sizes[tuple(index)]
        frequency = (place - origin + grid // 2) % grid - grid // 2
        near, opposite = around(coil, place), around(coil, origin - frequency)
        if len(near) <= _LEAST_NEIGHBOURS or np.all(np.abs(frequency) <= _CENTRAL * grid):
            continue
        if opposite.max(initial=0) < _MIRRORED * own:
            heights[tuple(index)] = max(0, own - _THRESHOLD * near[-1 - _MOST_IN_A_SPIKE])
    return heights


def _candidates(sizes: Values, ndim: int) -> Values:
    """The few that are worth sorting their neighbours for."""
    window, measured = (1,) * (sizes.ndim - ndim) + (_SIDES[ndim],) * ndim, sizes > 0
    logs = np.log(np.where(measured, sizes, 1))
    sums, counts = (ndimage.uniform_filter(x, window, mode="wrap") for x in (logs, 1.0 * measured))
    return np.argwhere(measured & ((logs - np.log(_THRESHOLD)) * counts > sums))
