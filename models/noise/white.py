"""The noise level, read from a measurement alone."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from models.common.shapes import Values

_PATCH_SIDES = {1: (24, 8), 2: (7, 5, 3), 3: (4, 3, 2)}
"""Largest first. Small data need small ones."""
_PATCHES_PER_VALUE = 20  # With fewer, chance spreads the covariance's eigenvalues.
_MAX_PATCHES = 40_000
_MAD_TO_STD = 1 / float(ndtri(0.75))


def white_noise_std(values: Values) -> float:
    """The std of white noise on a real signal that is smooth or repetitive. NaN is a gap."""
    values = np.squeeze(values)
    peak = float(np.max(np.abs(values), where=np.isfinite(values), initial=0))
    if peak == 0 or values.ndim == 0:
        return 0.0
    values = values / peak
    for side in _PATCH_SIDES.get(values.ndim, ()):
        patches = _patches(values, side)
        if len(patches) >= _PATCHES_PER_VALUE * patches.shape[1]:
            return peak * _from_patches(patches)
    return peak * _from_differences(values[np.isfinite(values)])


def _patches(values: Values, side: int) -> Values:
    """Whole patches, without those that are clipped flat."""
    windows = sliding_window_view(values, [min(side, n) for n in values.shape])
    places = windows.shape[: values.ndim]
    count = math.prod(places)
    chosen = np.random.default_rng(0).choice(count, min(count, _MAX_PATCHES), replace=False)
    patches = windows[np.unravel_index(np.sort(chosen), places)].reshape(len(chosen), -1)
    usable: Values = patches[np.ptp(patches, axis=1) > 0]
    return usable


def _from_patches(patches: Values) -> float:
    """Scenes fill few of the patches' principal directions, and noise fills all alike.

    The smallest variances are noise as far as they lie symmetrically about their mean (Chen, Zhu
    and Heng 2015). Taking the flattest patches keeps texture out of them.
    """
    whole = _floor_of_spectrum(patches)
    if len(patches) < 2 * _PATCHES_PER_VALUE * patches.shape[1]:
        return whole
    # Flatness is judged along the strongest directions alone, or it would select for low noise.
    centred = patches - patches.mean(axis=1, keepdims=True)
    strongest = np.linalg.eigh(centred.T @ centred)[1][:, -max(2, patches.shape[1] // 5) :]
    activity = np.square(centred @ strongest).sum(axis=1)
    count = max(len(patches) // 12, _PATCHES_PER_VALUE * patches.shape[1])
    flat = centred[np.argsort(activity)[:count]]
    others = np.linalg.svd(np.c_[strongest, np.ones(len(strongest))])[0][
        :, strongest.shape[1] + 1 :
    ]
    return min(whole, _floor_of_spectrum(flat @ others))


def _floor_of_spectrum(patches: Values) -> float:
    variances = np.linalg.eigvalsh(np.cov(patches, rowvar=False)).clip(0)
    for count in range(len(variances), 0, -1):
        if variances[:count].mean() <= np.median(variances[:count]):
            break
    return math.sqrt(variances[:count].mean())


def _from_differences(samples: Values) -> float:
    order = min(2, samples.size - 1)
    if order < 1:
        return 0.0
    differences = np.abs(np.diff(samples, order)) / math.sqrt(math.comb(2 * order, order))
    return _MAD_TO_STD * float(np.median(differences))
