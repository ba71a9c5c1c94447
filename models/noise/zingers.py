"""Spikes in a scan. A small object is as sharp, but it shows in the neighbouring views too."""

import math

import numpy as np
from scipy import ndimage

from models.common.shapes import Values
from models.noise.spikes import SIGNIFICANT
from models.physics.instrument import Scan

_CELLS = 7  # Of the median across the detector, which three bad cells in a row do not move.
_STEPS, _STEP_WEIGHT = (1, 2, 3), 0.6
_THRESHOLD = 3.0
"""Over the neighbouring views' spikes. A point's peak halves when it falls between two cells."""
_ROUNDS, _FAINT = 3, 0.1


def zinger_heights(data: Values, std: float, scan: Scan) -> tuple[Values, Values]:
    """As `spike_heights`, for data whose first axis is the view."""
    found = _along_rows(data.swapaxes(scan.cell_axis, -1), std, scan.angles, scan.axis_cell)
    return found[0].swapaxes(scan.cell_axis, -1), found[1].swapaxes(scan.cell_axis, -1)


def _along_rows(data: Values, std: float, angles: Values, axis: float) -> tuple[Values, Values]:
    heights, views, cells = np.zeros(data.shape), len(data), data.shape[-1]
    if views <= 2 * len(_STEPS) or cells <= _CELLS:
        return heights, data
    order = np.argsort(angles)
    rows = data[order]
    known = np.isfinite(rows)
    if not known.all():
        # The nearest measured cell stands in.
        places = np.maximum.accumulate(np.where(known, np.arange(cells), -1), axis=-1)
        places = np.where(places < 0, known.argmax(axis=-1)[..., None], places)
        rows = np.nan_to_num(np.take_along_axis(rows, places, axis=-1))
    # As one long signal, for which scipy's median is much quicker.
    padded = np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(_CELLS // 2,) * 2], "reflect")
    smooth = ndimage.median_filter(padded.ravel(), _CELLS).reshape(padded.shape)
    smooth = smooth[..., _CELLS // 2 : -(_CELLS // 2)]
    spikes = np.where(known, rows - smooth, 0)
    # A point in a corner of the field moves this many cells from one view to the next.
    reach = 1.4 * max(axis, cells - axis) * float(np.median(np.diff(angles[order])))
    sizes, found = np.abs(spikes), np.zeros(data.shape)
    # A sample may end within the last cell, which has no neighbour to tell.
    ends, thickest = np.abs(smooth[..., [0, -1]]), np.abs(smooth).max()
    sizes[..., [0, -1]] *= (ends < _FAINT * thickest) | (sizes[..., [0, -1]] > ends)
    at = np.nonzero(sizes > SIGNIFICANT * std)
    # An edge or a corner of the sample leaves a spike too, of about the size of its steps.
    steps = np.abs(np.diff(smooth, axis=-1, append=smooth[..., -1:])) if len(at[0]) else sizes
    for _ in range(_ROUNDS):
        if not len(at[0]):
            break
        detail, others = np.maximum(sizes, _STEP_WEIGHT * steps), []
        for step in _STEPS:
            nearby = ndimage.maximum_filter1d(detail, 2 * min(cells, math.ceil(step * reach)) + 3)
            for view in (at[0] - step, at[0] + step):
                inside = (view >= 0) & (view < views)
                others.append(inside * nearby[(view.clip(0, views - 1), *at[1:])])
        # The second largest, since another zinger may lie within reach.
        if not (hit := sizes[at] > _THRESHOLD * np.sort(others, axis=0)[-2]).any():
            break
        hits, at = (tuple(index[chosen] for index in at) for chosen in (hit, ~hit))
        found[hits], sizes[hits] = sizes[hits], 0
    heights[order] = found
    return heights, np.where(heights > 0, smooth[np.argsort(order)], data)
