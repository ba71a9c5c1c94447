"""Smaller flaws under a known blur: each sample is compared with its kriging prediction.

The error of that leave-one-out prediction has one shape around a bad sample and another around
any feature of a scene, so the two can be told apart even on an edge.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from models.common.shapes import Values
from models.noise.robust import robust_variance, thinned
from models.noise.spikes import MARGIN, SIGNIFICANT, with_shifted

_SIDES = {1: 13, 2: 7, 3: 3}
_SIGNAL_RANGE = (1.0, 1e4)  # Over the noise's variance. Beyond it, a PSF's own errors would count.
_LEAST_THRESHOLD = 10.0
"""The error at a line over the root mean square of what that leaves unexplained around it."""
_LEAST_LINE = 16  # Samples. The median of fewer is no steadier than one of them.


def scene_covariance(kernel: Values, places: Values) -> Values:
    """Between the samples at those places, for a white scene. Its diagonal is 1."""
    grid = [fft.next_fast_len(int(n)) for n in kernel.shape + np.ptp(places, axis=0) + 1]
    covariance = fft.irfftn(np.abs(fft.rfftn(kernel / np.abs(kernel).max(), grid)) ** 2, grid)
    return np.asarray(covariance[tuple((places[:, None] - places).T)] / covariance.flat[0])


def offset_lines(data: Values, std: float, kernel: Values) -> Values:
    """Whole rows or columns that read too high or too low by more than the noise."""
    found = np.zeros(data.shape, bool)
    for axis in range(data.ndim)[-2:]:
        others = tuple(a for a in range(data.ndim) if a != axis)
        if data.size < _LEAST_LINE * data.shape[axis]:
            continue
        across = kernel.sum(others)
        stencil = prediction_stencil(across, data, std)
        errors = np.moveaxis(ndimage.correlate1d(data, stencil, axis, mode="nearest"), axis, 0)
        lines = np.sort(errors.reshape(len(errors), -1)[:, :: 1 + errors[0].size // 512], axis=1)
        counts = np.isfinite(lines).sum(axis=1)
        medians = np.where(counts >= _LEAST_LINE, lines[np.arange(len(lines)), counts // 2], np.nan)
        usable = np.zeros(len(lines), bool)
        usable[len(stencil) // 2 : -(len(stencil) // 2)] = True
        least = max(std, SIGNIFICANT * robust_variance(medians) ** 0.5)
        found |= np.expand_dims(_heights(medians, usable, least, stencil, across) > 0, others)
    return found


def prediction_stencil(kernel: Values, data: Values, std: float) -> Values:
    """A sample minus its best linear prediction, for a white scene of unknown level."""
    side, ndim = _SIDES[kernel.ndim], kernel.ndim
    matrix = scene_covariance(kernel, np.indices((side,) * ndim).reshape(ndim, -1).T)
    signal = np.clip(np.var(thinned(data) / std), *_SIGNAL_RANGE)
    precision = np.linalg.inv(signal * matrix + np.eye(side**ndim))
    row_sums, middle = precision.sum(axis=0), side**ndim // 2
    row = precision[middle] - row_sums[middle] * row_sums / row_sums.sum()
    return np.asarray(row / row[middle]).reshape((side,) * ndim)


def _heights(
    errors: Values, usable: Values, least: float, stencil: Values, kernel: Values
) -> Values:
    heights, places = np.zeros(errors.shape), _peaks(np.where(usable, errors, 0), least)
    if len(places):
        own = []
        for point in with_shifted(np.pad(kernel, len(stencil))):
            seen = ndimage.correlate(point, stencil)
            own.append(_scores(seen, _peaks(seen, np.abs(seen).max() / 2), stencil).max())
        hit = _scores(errors, places, stencil) > max(_LEAST_THRESHOLD, MARGIN * max(own))
        heights[tuple(places[hit].T)] = np.abs(errors[tuple(places[hit].T)])
    return heights


def _peaks(errors: Values, least: float) -> Values:
    sizes = np.nan_to_num(np.abs(errors))
    if not (large := sizes > least).any():
        return np.argwhere(large)
    return np.argwhere(large & (sizes >= ndimage.maximum_filter(sizes, 3)))


def _scores(errors: Values, places: Values, stencil: Values) -> Values:
    padded = np.pad(errors, len(stencil) // 2, constant_values=np.nan)
    windows = sliding_window_view(padded, stencil.shape)[tuple(places.T)].reshape(len(places), -1)
    own = errors[tuple(places.T)]
    left = windows / own[:, None] - stencil.ravel()
    # Against the stencil's own extent, so that a wide window does not dilute a compact feature.
    weights = np.abs(stencil.ravel()) * np.isfinite(left)
    weights[:, stencil.size // 2] = 0
    power = (weights * np.nan_to_num(left) ** 2).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
    return np.where(weights.sum(axis=1) > 0, 1 / np.sqrt(power + 1e-12), 0)
