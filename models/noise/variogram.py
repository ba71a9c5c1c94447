"""How the noise's second differences along one axis grow with their lag.

They rise until the lag passes the noise's reach, and then stay level. A scene's go on rising.
High differences along the other axes take out most of the scene, and only flat regions count.
"""

import math

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import nnls

from models.common.shapes import Values
from models.noise.poisson import local_mean
from models.noise.robust import differences, robust_variance

ORDER = 4
OVERLAP = 2.6  # Fourth differences share samples, so that this many along an axis count as one.
_MOST_REACH = 5
_LEAST_RISE, _SIGNIFICANT = 0.08, 4.0  # A correlation of 0.06 gives that, and does little harm.
_FLATNESS = 0.05  # Of the plateau, beside chance.
_LEAST_POWER = 0.03
"""Of the mean, at any frequency. Rounding and the estimate's own error leave at least that."""
_FLAT_SHARE, _SMOOTHING_WIDTH = 0.4, 1.5
_SAFETY = 4.0  # Edges add more to the variogram than a texture of equal low-frequency power.
_GRID = 32


class Variogram:
    """Samples whose std is NaN are not used."""

    def __init__(
        self, data: Values, stds: Values, activity: Values, axis: int, axes: list[int]
    ) -> None:
        self._axis, self._others, self._axes = axis, [a for a in axes if a != axis], axes
        self._detail = differences(data, ORDER, self._others)
        self._stds, self._activity = (centred(one, self._detail.shape) for one in (stds, activity))
        self._known: dict[int, float] = {}
        self._error = math.sqrt(2 * OVERLAP ** len(axes) / max(len(self._scores(3)), 1))
        self.plateau = 0.0

    def rises(self) -> bool:
        least = math.exp(max(_LEAST_RISE, _SIGNIFICANT * self._error))
        return min(self.at(2), self.at(3)) > least * self.at(1) > 0

    def correlation(self) -> Values | None:
        """At the lags up to its reach on either side. None if there is no plateau."""
        for reach in range(2, _MOST_REACH + 1):
            level = np.array([self.at(lag) for lag in range(reach, 2 * reach + 1)])
            if np.abs(level - level.mean()).max() < (_FLATNESS + 1.5 * self._error) * level.mean():
                break
        else:
            return None
        self.plateau, values = float(level[1:].mean()), np.zeros(2 * reach + 1)
        for lag in range(reach, 0, -1):
            # The variogram is 1 − 4 ρ(lag) / 3 + ρ(2 lag) / 3.
            found = 0.75 * (1 - self.at(lag) / self.plateau) + values[2 * lag] / 4
            values[lag] = found if lag == 1 or abs(found) > 1.5 * self._error else 0
        values[0] = 1
        values = np.trim_zeros(values, "b")
        line = np.r_[values[:0:-1], values]
        lowest = np.fft.rfft(np.roll(np.pad(line, (0, 128)), 1 - len(values))).real.min()
        line[len(values) - 1] += max(0.0, _LEAST_POWER - lowest)
        return np.asarray(line / line.max())

    def could_be_scene(self, kernel: Values, noise_covariance: Values) -> bool:
        """Whether what the flat regions still hold of a natural scene may give the rise."""
        shape = [_GRID if a in self._axes else 1 for a in range(kernel.ndim)]
        grid = np.meshgrid(*(2 * np.pi * fft.fftfreq(n) for n in shape), indexing="ij", sparse=True)
        squares = sum(k**2 for k in grid)
        scene = _spectrum(kernel, shape) ** 2 / np.maximum(squares, 1e-9)
        band_pass = squares**2 * np.exp(-squares * _SMOOTHING_WIDTH**2)
        fine = (2 - 2 * np.cos(3 * grid[self._axis])) ** 2 / 6
        for other in self._others:
            fine = fine * (2 - 2 * np.cos(grid[other])) ** ORDER / math.comb(2 * ORDER, ORDER)
        in_flat_regions = float(np.nanquantile(self._activity, _FLAT_SHARE))
        excess = in_flat_regions - 1.3 * np.mean(band_pass * _spectrum(noise_covariance, shape))
        leak = excess * np.mean(fine * scene) / np.mean(band_pass * scene)
        return bool(_SAFETY * leak > self.plateau - self.at(1))

    def could_be_blurred_by(self, kernel: Values) -> bool:
        """Whether white noise on the blurred picture of a white scene has the same variogram."""
        lags = sorted(self._known)
        detail = differences(np.pad(kernel, 2 * max(lags)), ORDER, self._others)
        blurred = np.array([np.sum(differences(detail, 2, [self._axis], n) ** 2) for n in lags])
        design = np.c_[np.ones(len(lags)), blurred / blurred.max()] * self.plateau
        design /= np.array([self.at(lag) for lag in lags])[:, None]
        misses = design @ nnls(design, np.ones(len(lags)))[0] - 1
        return bool(np.abs(misses).max() < _FLATNESS / 2 + 1.5 * self._error)

    def at(self, lag: int) -> float:
        if lag not in self._known:
            self._known[lag] = robust_variance(self._scores(lag))
        return self._known[lag]

    def _scores(self, lag: int) -> Values:
        """The same places at every short lag, so that chance moves those alike."""
        detail, stds, activity = (
            np.moveaxis(one, self._axis, 0) for one in (self._detail, self._stds, self._activity)
        )
        reach = max(lag, 3)
        inner = slice(reach - lag, lag - reach or None)
        scores = differences(detail, 2, [0], lag)[inner] / stds[reach:-reach]
        rough = np.maximum(activity[: -2 * reach], activity[2 * reach :])
        rough = np.maximum(rough, activity[reach:-reach])
        if not (usable := np.isfinite(scores + rough)).any():
            return scores[usable]
        scores, rough = scores[usable], rough[usable]
        limit = np.quantile(rough[:: 1 + len(rough) // 4096], _FLAT_SHARE)
        return np.asarray(scores[rough <= limit])


def low_frequency_power(data: Values, stds: Values, axes: list[int]) -> Values:
    """The local power of the data's low frequencies, over the noise's variance."""
    known = np.isfinite(data)
    filled = data if known.all() else np.where(known, data, local_mean(data))
    smoothed = ndimage.gaussian_filter(filled, _SMOOTHING_WIDTH, axes=tuple(axes), mode="nearest")
    curvature = sum(
        ndimage.correlate1d(smoothed, [1, -2, 1], axis, mode="nearest") for axis in axes
    )
    power = ndimage.uniform_filter(np.nan_to_num(curvature / stds) ** 2, 7, axes=tuple(axes))
    return np.where(known, power, np.nan)


def centred(values: Values, shape: tuple[int, ...]) -> Values:
    pairs = zip(values.shape, shape, strict=True)
    return values[tuple(slice((n - m) // 2, (n + m) // 2) for n, m in pairs)]


def _spectrum(values: Values, shape: list[int]) -> Values:
    """Its magnitude on a grid that may be smaller."""
    wrapped = np.zeros(shape)
    places = (np.arange(n) % size for n, size in zip(values.shape, shape, strict=True))
    np.add.at(wrapped, np.ix_(*places), values)
    return np.asarray(np.abs(fft.fftn(wrapped)))
