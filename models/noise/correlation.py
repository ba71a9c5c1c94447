"""Noise that is correlated between neighbouring samples, as after resampling."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from models.common.shapes import Values
from models.noise.poisson import local_mean
from models.noise.robust import differences, robust_variance, thinned
from models.noise.stop_band import filtered_noise
from models.noise.variogram import Variogram, centred, low_frequency_power

_LOW_PASS = np.array([1, 4, 6, 4, 1]) / 6
"""This and the next three are autocorrelations of filters. (1, 2, 1) passes a scene's own band."""
_SECOND_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 6
_FOURTH_DIFFERENCE = np.convolve(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE) * 36 / 70
_SECOND_DIFFERENCE_AT_LAG_2 = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / 6
_LEAST_SIDE, _BLOCK_SIDES = 28, {1: 128, 2: 16, 3: 7}
_LEAST_RISE, _LEAST_FLAT_POWER = 1.1, 0.55
_SURVEYED_SIDES = {1: 1 << 16, 2: 384, 3: 56}


class Correlated(NamedTuple):
    std: float
    correlation: Values


def white_factor(correlation: Values) -> float:
    """The std of the white noise that has as much low-frequency power as this noise of std 1."""
    return math.sqrt(max(_power(correlation, _LOW_PASS, range(correlation.ndim)), 1e-4))


def std_given(correlation: Values, data: Values) -> float:
    """Of noise with that correlation, from the data's finest detail."""
    axes = np.flatnonzero(np.array(data.shape) > 4).tolist()
    passed = max(_power(correlation, _SECOND_DIFFERENCE, axes), 1e-6)
    return math.sqrt(robust_variance(differences(data, 2, axes)) / passed)


def find_correlation(data: Values, stds: Values, kernel: Values | None) -> Correlated | None:
    """None for white noise, or if the scene hides it. The std is in units of `stds`.

    Samples whose std is NaN are not used. `kernel` is the blur, if there is one.
    """
    middle = tuple(min(n, _SURVEYED_SIDES[data.ndim]) for n in data.shape)
    data, stds = (centred(np.broadcast_to(one, data.shape), middle) for one in (data, stds))
    axes = np.flatnonzero(np.array(data.shape) >= _LEAST_SIDE).tolist()
    if not axes or np.isfinite(data).mean() < 0.25:
        return None
    found = _from_spectrum(data, stds, kernel) or _from_variograms(data, stds, kernel, axes)
    if found is None or kernel is not None:
        return found
    return found if _holds_a_scene(data, (found.std * float(np.nanmedian(stds))) ** 2) else None


def _from_spectrum(data: Values, stds: Values, kernel: Values | None) -> Correlated | None:
    if data.shape[-1] < _LEAST_SIDE:
        return None
    near, far = (_flat_region_power(data, stds, lag) for lag in (1, 2))
    seen = np.ones((1,) * data.ndim) if kernel is None else kernel
    if not far > _LEAST_RISE * near or (found := filtered_noise(data, seen)) is None:
        return None
    std, correlation = found[0] / math.sqrt(np.nanmean(stds**2)), found[1]
    # Noise is present even in the flattest regions, and a texture is not.
    expected = std**2 * _power(correlation, _SECOND_DIFFERENCE_AT_LAG_2, [data.ndim - 1])
    return Correlated(std, correlation) if far > _LEAST_FLAT_POWER * expected else None


def _flat_region_power(data: Values, stds: Values, lag: int) -> float:
    """Of the second differences along the last axis, in the flattest blocks."""
    detail = differences(data, 2, [-1], lag)
    scores, side = detail / centred(stds, detail.shape), _BLOCK_SIDES[data.ndim]
    known = np.isfinite(scores)
    share, power = (uniform_filter(one, side) for one in (known * 1.0, np.nan_to_num(scores) ** 2))
    full = share > 0.5
    return float(np.quantile(thinned(power[full] / share[full]), 0.15)) if full.any() else 0.0


def _from_variograms(
    data: Values, stds: Values, kernel: Values | None, axes: list[int]
) -> Correlated | None:
    """As the product of the correlations along those axes, of whatever shape."""
    activity = low_frequency_power(data, stds, axes)
    along = {axis: Variogram(data, stds, activity, axis, axes) for axis in axes}
    rising = {axis: one for axis, one in along.items() if one.rises()}
    lines = {axis: line for axis, one in rising.items() if (line := one.correlation()) is not None}
    if not lines or len(lines) < len(rising):
        return None
    correlation = reduce(np.multiply.outer, [lines.get(a, np.ones(1)) for a in range(data.ndim)])
    variances = []
    for axis, one in rising.items():
        across = correlation.take([correlation.shape[axis] // 2], axis)
        others = [other for other in axes if other != axis]
        variances.append(one.plateau / _power(across, _FOURTH_DIFFERENCE, others))
    variance, point = float(np.mean(variances)), np.ones((1,) * data.ndim)
    if kernel is not None and all(one.could_be_blurred_by(kernel) for one in rising.values()):
        return None
    seen = point if kernel is None else kernel
    if any(one.could_be_scene(seen, variance * correlation) for one in rising.values()):
        return None
    return Correlated(math.sqrt(variance), correlation)


def _holds_a_scene(data: Values, noise_variance: float) -> bool:
    """With no blur to go by, a fine random pattern with nothing else is the scene itself."""
    if np.var(thinned(data)) > (10 if data.ndim == 1 else 2) * noise_variance:
        return True
    if np.nanmax(np.abs(data - np.median(thinned(data)))) ** 2 > 49 * noise_variance:
        return True
    smoothed = local_mean(data)
    smoothed = smoothed - np.median(thinned(smoothed))
    return data.ndim > 1 and bool(np.abs(smoothed).max() > 7 * math.sqrt(robust_variance(smoothed)))


def _power(correlation: Values, autocorrelation: Values, axes: range | list[int]) -> float:
    """What is left of the noise after a filter along those axes, relative to white noise."""
    for axis, size in enumerate(correlation.shape):
        own = autocorrelation if axis in axes else np.ones(1)
        lags = np.arange(len(own)) - len(own) // 2
        weights = np.interp(np.arange(size) - size // 2, lags, own, 0, 0)
        correlation = np.tensordot(weights, correlation, 1)
    return float(correlation)
