"""The gain, offset and read noise of a counting detector, read from a measurement alone."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter

from models.common.shapes import Values
from models.specs.noise import PoissonNoise

GROUPS = 12
_SMOOTHING_SIDES = {1: 9, 2: 5, 3: 3}  # A local mean of 9 to 27 samples.
_TRIM = 4.0  # In stds, which Gaussian noise all but never passes.


class Detector(NamedTuple):
    gain: float
    offset: float
    read_std: float

    def with_std_times(self, factor: float) -> "Detector":
        return Detector(self.gain * factor**2, self.offset, self.read_std * factor)

    def variance(self, signal: Values) -> Values:
        """Of a reading whose mean is `signal` above the offset. Even darkness may give a count."""
        return np.asarray(self.gain * np.maximum(signal, self.gain / 10) + self.read_std**2)

    def stds(self, signal: Values) -> Values:
        """Of the Gaussian approximation to the noise. `signal` is the readings minus the offset."""
        # The sample itself counts for a part, or a sharp rise would get its foot's variance.
        level = np.fmax(local_mean(signal), signal / 2)
        # A run of zeros does not make the mean there zero.
        return np.sqrt(self.variance(level.clip(min(self.gain, float(np.nanmean(signal))) / 5)))


class _Groups(NamedTuple):
    """Samples of about the same brightness."""

    means: Values
    variances: Values
    counts: Values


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
    darkest = float(local_mean(values).min())
    offset, read_variance = given.offset or 0.0, (given.read_std or 0.0) ** 2
    slope, intercept = _line(
        _variance_by_level((values - offset) / unit),
        given.gain and given.gain / unit,
        given.offset is None or given.read_std is None,
        read_variance / unit**2,
    )
    gain, intercept = slope * unit, intercept * unit**2
    gain = gain if gain > 0 else 1e-6 * unit
    if intercept > 0 and given.read_std is None:
        read_variance = intercept
    elif given.offset is None:
        offset = min(-intercept / gain, darkest) if intercept else 0.0
    return Detector(gain, offset, float(np.sqrt(read_variance)))


def _variance_by_level(values: Values) -> _Groups:
    """From the highest differences along every axis, which a smooth signal does not reach."""
    detail, level, light, norm = values, local_mean(values), values, 1.0
    order = 4 if values.ndim == 1 else 2
    squares = np.square([math.comb(order, k) for k in range(order + 1)])
    for axis, size in enumerate(values.shape):
        if size > 2 * order:
            detail = np.diff(detail, order, axis)
            level = np.take(level, range(order // 2, size - order // 2), axis)
            # The light that the difference's variance comes from. Beside an edge, `level` has more.
            light = sliding_window_view(light, order + 1, axis) @ (squares / squares.sum())
            norm *= float(squares.sum())
    usable = np.isfinite(detail)
    if norm == 1 or not usable.any():
        return _Groups(*np.array([[np.nanmean(values)], [np.nanvar(values)], [1]]))
    power, level, light = detail[usable] ** 2 / norm, level[usable], light[usable]
    members = brightness_groups(level, GROUPS)
    rows = [(light[m].mean(), trimmed_mean(power[m]), len(m)) for m in members]
    return _Groups(*np.array(rows).T)


def brightness_groups(levels: Values, count: int) -> list[Values]:
    """The indices in each. Bins widen as the noise's std does, or they would sort by noise."""
    root = np.sqrt(levels - levels.min() + np.ptp(levels) / 100)
    group = np.digitize(root, np.linspace(root.min(), root.max(), count + 1)[1:-1])
    return [np.flatnonzero(group == index) for index in np.unique(group)]


def trimmed_mean(power: Values) -> float:
    """Edges give a few large values. Sparse counts do too, so the limit is generous."""
    mean = float(power.mean())
    if np.median(power) < mean / 100:
        return mean
    for _ in range(5):
        mean = float(power[power <= _TRIM**2 * mean].mean())
    return mean


def _line(
    groups: _Groups, slope: float | None, free_intercept: bool, known: float
) -> tuple[float, float]:
    """(slope, intercept) of the variance minus `known`. An intercept within its error is 0."""
    x, y = groups.means, groups.variances - known
    floor = max(1e-3 * float(groups.variances.max()), 1e-30)
    through_zero = slope or float(groups.counts @ y / max(float(groups.counts @ np.abs(x)), 1e-30))
    if not free_intercept or len(x) < 4:
        return through_zero, 0.0
    design = np.column_stack([np.ones_like(x)] if slope else [np.ones_like(x), x])
    target = y - (slope or 0.0) * x
    expected = np.full_like(x, groups.variances.mean())
    # Each variance has a relative error, so the weights come from the line itself.
    for _ in range(4):
        weights = np.sqrt(groups.counts) / np.maximum(expected, floor)
        inverse = np.linalg.pinv(design * weights[:, None])
        fitted = inverse @ (target * weights)
        misses = target - design @ fitted
        expected = np.maximum(groups.variances - misses, groups.variances / 3)
    error = np.linalg.norm(misses * weights) / np.sqrt(len(x) - 2) * np.linalg.norm(inverse[0])
    if abs(fitted[0]) < 3 * error or not (slope or fitted[1] > 0):
        return through_zero, 0.0
    return slope or float(fitted[1]), float(fitted[0])
