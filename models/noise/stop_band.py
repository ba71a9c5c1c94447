"""Correlated noise under a blur. What the blur stops is all noise, and shows the noise's filter."""

import math
from functools import reduce
from itertools import permutations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from models.common.shapes import Values
from models.noise.periodogram import Periodogram

_GAUSSIAN_WIDTHS = (0.45, 0.52, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3, 1.5)
_FILTERS = [
    *(gaussian_filter1d(np.eye(9)[4], width, mode="constant") for width in _GAUSSIAN_WIDTHS),
    *(np.ones(n) for n in (2, 3, 4, 5)),
    np.array([1.0, 2, 1]),
    np.array([1.0, 3]),
]
"""Those of smoothing and of interpolation."""
_FRACTIONS = (0.5, 0.4, 0.25, 0.1)  # Of a sample, by which a frame is moved along an axis.
_NARROWER = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_DECISIVE, _STOPPED = 15.0, 0.1
_LEAST_WHITE = 0.003  # Of the variance. No filter is known well enough to trust its zeros.


def filtered_noise(data: Values, kernel: Values) -> tuple[float, Values] | None:
    """Its std and its correlation. None if white noise serves, or a narrower blur."""
    if (spectrum := Periodogram.of(data)) is None:
        return None
    count, passed = len(spectrum.powers), spectrum.passing(kernel)([1.0])
    white = np.ones((1, 1, count))
    if (plain := spectrum.fit(passed, white).costs[0]) < 1.5 * math.sqrt(count):
        return None
    # Along all axes, a scanner's lines, or the planes of a stack.
    candidates = [_along(f, n + 1, data.ndim) for f in _FILTERS for n in range(data.ndim)]
    if data.ndim > 1:
        candidates += [_bilinear(pair, data.ndim) for pair in permutations(_FRACTIONS, 2)]
    shapes = np.array([spectrum.transfer(one) + 1e-12 for one in candidates])
    fits = spectrum.fit(passed, np.stack(np.broadcast_arrays(shapes, white[0]), axis=1))
    best = int(np.argmin(fits.costs))
    narrower = spectrum.passing(kernel)(_NARROWER)
    rival = min(plain - _DECISIVE, spectrum.fit(narrower, white).costs.min())
    if fits.costs[best] > min(rival, 0.15 * count + 2 * math.sqrt(count)):
        return None
    filtered, even = fits.noises[best]
    noise = filtered * shapes[best] + even
    if filtered < even or not (stopped := fits.signals[best] < _STOPPED * noise).any():
        return None
    powers, noise = spectrum.powers[stopped], noise[stopped]
    gain = np.sum(np.log(powers.mean() / noise) + 1 - powers / noise)
    if gain < _DECISIVE:
        return None
    correlation = filtered * candidates[best]
    correlation.flat[correlation.size // 2] += max(even, _LEAST_WHITE * filtered)
    return spectrum.unit * math.sqrt(correlation.max()), correlation / correlation.max()


def _along(weights: Values, axes: int, ndim: int) -> Values:
    """The correlation that the filter gives, along that many of the last axes."""
    line = np.convolve(weights, weights[::-1])
    line = line[line > 1e-4 * line.max()] / line.max()
    return np.asarray(reduce(np.multiply.outer, [np.ones(1)] * (ndim - axes) + [line] * axes))


def _bilinear(fractions: tuple[float, ...], ndim: int) -> Values:
    lines = [_along(np.array([share, 1 - share]), 1, 1) for share in fractions]
    return np.asarray(reduce(np.multiply.outer, [np.ones(1)] * (ndim - 2) + lines))
