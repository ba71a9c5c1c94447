"""Spikes and bursts in k-space, as from a spark. Each lays stripes over the whole picture."""

import numpy as np
from scipy import ndimage

from models.common.shapes import Shape, Values

_SIDES = {1: 15, 2: 9, 3: 5}
_LEAST_NEIGHBOURS, _MOST_IN_A_SPIKE = 6, 3
_THRESHOLD = 6.0  # Over the greatest of the other neighbours.
_RINGING = 3.0  # Over the median neighbour. One sound sample in 500 is that large.
_CENTRAL = 1 / 16  # Of each side, both ways. A phase ramp can move a scene's level that far.
_MIRRORED = 1 / 4  # Of a peak. A periodic scene has about as much at the opposite frequency.


def k_space_spike_heights(data: Values, origin: Shape) -> Values:
    """By how much each sample exceeds its threshold, or 0. `origin` is along the last axes."""
    ndim, grid = len(origin), np.array(data.shape[-len(origin) :])
    sizes, heights = np.abs(data), np.zeros(data.shape)
    offsets = np.indices((_SIDES[ndim],) * ndim).reshape(ndim, -1).T - _SIDES[ndim] // 2
    steps = np.r_[np.eye(ndim, dtype=int), -np.eye(ndim, dtype=int)]
    # For each direction that a readout may run in, the samples that it takes next.
    ahead = (steps @ offsets.T > 0) & (np.count_nonzero(offsets, axis=1) == 1)

    def at(coil: Values, places: Values) -> tuple[Values, ...]:
        return (*coil, *(places % grid).T)

    for index in _candidates(sizes, ndim):
        coil, place, own = index[:-ndim], index[-ndim:], sizes[tuple(index)]
        frequency = (place - origin + grid // 2) % grid - grid // 2
        near, opposite = (sizes[at(coil, one + offsets)] for one in (place, origin - frequency))
        if np.isfinite(near).sum() <= _LEAST_NEIGHBOURS or np.all(
            np.abs(frequency) <= _CENTRAL * grid
        ):
            continue
        if np.fmax.reduce(opposite, initial=0) >= _MIRRORED * own:
            continue
        # A burst starts at once and then rings down, and an edge's streak has no start.
        pairs = zip(ahead, np.roll(ahead, ndim, axis=0), strict=True)
        levels = [
            np.fmax.reduce(near[before], initial=_level(near[~after])) for after, before in pairs
        ]
        if (height := own - _THRESHOLD * min(_level(near), *levels)) <= 0:
            continue
        heights[tuple(index)] = height
        for step in steps:
            line = at(coil, place + np.outer(np.arange(1, grid @ np.abs(step)), step))
            length = _ringing(sizes[line], float(np.nanmedian(near)))
            heights[at(coil, place + np.outer(np.arange(1, 1 + length), step))] = height
    return heights


def _level(near: Values) -> float:
    """The greatest, but for those of one spike."""
    known = np.sort(near[np.isfinite(near)])
    return float(known[-1 - _MOST_IN_A_SPIKE]) if len(known) > _LEAST_NEIGHBOURS else np.inf


def _ringing(following: Values, typical: float) -> int:
    """How many of the samples after a spike belong to it. A tail goes on below what can be seen."""
    seen = int(np.argmin(np.r_[following > _RINGING * typical, False]))
    return min(seen + seen // 2, len(following))


def _candidates(sizes: Values, ndim: int) -> Values:
    """The few that are worth sorting their neighbours for."""
    window, measured = (1,) * (sizes.ndim - ndim) + (_SIDES[ndim],) * ndim, sizes > 0
    logs = np.log(np.where(measured, sizes, 1))
    sums, counts = (ndimage.uniform_filter(x, window, mode="wrap") for x in (logs, 1.0 * measured))
    return np.argwhere(measured & ((logs - np.log(_THRESHOLD)) * counts > sums))
