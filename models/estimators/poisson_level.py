"""The gain, offset and read noise of a counting detector, read from a measurement alone."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from models.specs.arrays import Values
from models.specs.noise import PoissonNoise

_GROUPS = 16
_LEAST_PER_GROUP = 100
_SMOOTHING_SIDES = {1: 9, 2: 5, 3: 3}
_TRIM = 4.0


class Detector(NamedTuple):
    gain: float
    offset: float
    read_std: float

    def with_std_times(self, factor: float) -> "Detector":
        return Detector(self.gain * factor**2, self.offset, self.read_std * factor)

    def variance(self, signal: Values) -> Values:
        """Of a reading whose mean is `signal` above the offset. Even darkness may give a count."""
        return np.asarray(self.gain * np.maximum(signal, self.gain / 10) + self.read_std**2)


def local_mean(values: Values) -> Values:
    """Over the finite neighbours, or over all values where there are none."""
    known = np.isfinite(values)
    side = _SMOOTHING_SIDES[values.ndim]
    share = uniform_filter(known.astype(float), side)
    summed = uniform_filter(np.where(known, values, 0), side)
    return np.where(share > 1e-9, summed / np.maximum(share, 1e-9), values[known].mean())


def fit_detector(values: Values, given: PoissonNoise) -> Detector:
    """Fits variance = gain · (mean − offset) + read_std² for whatever is not given.

    The line has one intercept. With both offset and read noise left out, a positive one is taken
    for read noise and a negative one for an offset.
    """
    if given.gain and given.offset is not None and given.read_std is not None:
        return Detector(given.gain, given.offset, given.read_std)
    unit = float(np.nanmax(np.abs(values))) or 1.0
    means, variances = _variance_by_level(values / unit)
    means, variances = means * unit, variances * unit**2
    darkest = float(local_mean(values).min())
    offset, read_variance = given.offset or 0.0, (given.read_std or 0.0) ** 2
    free_intercept = given.offset is None or given.read_std is None
    gain, intercept = _line(means - offset, variances - read_variance, variances, given.gain, free_intercept)
    gain = gain if gain > 0 else 1e-6 * unit
    if intercept > 0 and given.read_std is None:
        read_variance = intercept
    elif given.offset is None:
        offset = min(-intercept / gain, darkest) if intercept else 0.0
    return Detector(gain, offset, float(np.sqrt(read_variance)))


def _variance_by_level(values: Values) -> tuple[Values, Values]:
    """From the highest differences along every axis, which a smooth signal does not reach."""
    detail, level, norm = values, local_mean(values), 1.0
    order = 4 if values.ndim == 1 else 2
    for axis, size in enumerate(values.shape):
        if size > 2 * order:
            detail = np.diff(detail, order, axis)
            level = np.take(level, range(order // 2, size - order // 2), axis)
            norm *= {2: 6, 4: 70}[order]
    usable = np.isfinite(detail)
    if norm == 1 or not usable.any():
        return np.array([np.nanmean(values)]), np.array([np.nanvar(values)])
    power, level = detail[usable] ** 2 / norm, level[usable]
    count = int(np.clip(len(level) // _LEAST_PER_GROUP, 1, _GROUPS))
    groups = np.array_split(np.argsort(level), count)
    return np.array([level[g].mean() for g in groups]), np.array([_trimmed_mean(power[g]) for g in groups])


def _trimmed_mean(power: Values) -> float:
    """Edges give a few large values. Sparse counts do too, so the limit is generous."""
    mean = float(power.mean())
    if np.median(power) < mean / 100:
        return mean
    for _ in range(5):
        mean = float(power[power <= _TRIM**2 * mean].mean())
    return mean


def _line(x: Values, y: Values, size: Values, slope: float | None, free_intercept: bool) -> tuple[float, float]:
    """(slope, intercept) with relative errors. An intercept within its own error is 0."""
    if not size.any():
        return slope or 0.0, 0.0
    weights = 1 / np.maximum(size, np.mean(size[size > 0].min()))
    through_zero = slope or float(np.sum(weights**2 * x * y) / (np.sum((weights * x) ** 2) or 1.0))
    if not free_intercept or len(x) < 4:
        return through_zero, 0.0
    design = np.column_stack([np.ones_like(x)] if slope else [np.ones_like(x), x]) * weights[:, None]
    target = (y - (slope or 0.0) * x) * weights
    inverse = np.linalg.pinv(design / (lengths := np.linalg.norm(design, axis=0) + 1e-300)) / lengths[:, None]
    fitted = inverse @ target
    error = np.std(target - design @ fitted, ddof=design.shape[1]) * np.linalg.norm(inverse[0])
    if abs(fitted[0]) < 3 * error or not (slope or fitted[1] > 0):
        return through_zero, 0.0
    return slope or float(fitted[1]), float(fitted[0])
