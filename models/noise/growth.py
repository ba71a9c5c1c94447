"""Whether the noise grows with the signal, as that of photons does."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from models.common.shapes import Values
from models.noise.poisson import Detector, local_mean, trimmed_mean
from models.noise.robust import differences, quantum, robust_variance, thinned
from models.noise.variogram import centred, slow_activity

_GROUPS = 12
_MOST_SAMPLES = 1 << 17
_LEAST_FREEDOM, _MOST_FREEDOM = 6, 400
"""Of a group's variance. A real detector follows no line more closely than the second implies."""
_OVERLAP = 2.6  # Fourth differences share samples, so that this many along an axis count as one.
_DECISIVE = 25.0  # A gain in deviance that two more parameters never give by chance.
_LEAST_GROWTH = 3.0  # Of the variance. Below it, one level that a fit may refine serves better.
_LEAST_CONTRAST = 2.0  # In stds. Sparse points would pass for the single photons of a huge gain.
_LEAST_BRIGHT_FREEDOM = 40  # With less, the detail of a few points passes for noise.
_FEW_COUNTS, _LEAST_GAIN = 10, 2.5
_MOST_COLOUR = 2.0
"""Slower detail over the finest, relative to the calmest group. A scene's detail has more."""


class _Groups(NamedTuple):
    """Samples of about the same brightness."""

    levels: Values
    variances: Values
    freedoms: Values

    def deviance(self, expected: Values | float) -> float:
        ratios = np.maximum(self.variances, 1e-30) / np.maximum(expected, 1e-30)
        return float(self.freedoms @ (ratios - 1 - np.log(ratios)))


def growing_noise(
    data: Values, *, blurred: bool, only_counts: bool, may_be_drawn: bool
) -> Detector | None:
    """The detector, if a line through variance against level beats one variance for all.

    `blurred` says that the finest detail is noise. With `only_counts`, whole numbers of one
    quantum are the only evidence that is trusted. `may_be_drawn` says that it could be a drawing
    on a black ground, with no noise at all.
    """
    unit = float(np.abs(thinned(data)).max(initial=0))
    step = quantum(data) if unit else 0.0
    if not unit or (only_counts and not step):
        return None
    groups = _groups(data / unit, blurred, step / unit)
    could_count = step and np.nanmin(data) >= 0 and np.nanmax(data) >= 2 * step
    has_darkness = bool(could_count) and _fades_into_darkness(data, step, may_be_drawn)
    counts = None
    if could_count and _are_counts(groups, step / unit, has_darkness):
        counts = Detector(step, 0.0, 0.0)
    if groups is None or only_counts or len(groups.levels) < 2:
        return counts
    # On a black ground, each photon may still give many steps. Then every group varies more.
    if counts and np.any(groups.variances < _LEAST_GAIN * step / unit * groups.levels):
        return counts
    return _by_line(data, groups, unit, may_fit_poorly=has_darkness and blurred) or counts


def _by_line(
    data: Values, groups: _Groups, unit: float, *, may_fit_poorly: bool
) -> Detector | None:
    """On a black ground one level would be read from the darkness, so any line serves better."""
    levels, variances, freedoms = groups
    even = groups.deviance(np.average(variances, weights=freedoms))
    intercept, slope = _line(groups)
    fitted = np.maximum(intercept + slope * levels, variances.min() / 2)
    line = groups.deviance(fitted)
    tolerated = even if may_fit_poorly else even / 4 + len(levels)
    if (
        fitted[-1] < _LEAST_GROWTH * fitted[0]
        or freedoms[fitted > _LEAST_GROWTH**0.5 * fitted[0]].sum() < _LEAST_BRIGHT_FREEDOM
        or even - line < _DECISIVE
        or line > tolerated
        or levels[-1] - levels[0] < _LEAST_CONTRAST * np.sqrt(fitted[-1])
    ):
        return None
    offset, read_variance = max(0.0, -intercept / slope), max(0.0, intercept)
    if offset > (darkest := max(0.0, float(np.quantile(thinned(local_mean(data)), 0.02)) / unit)):
        # No reading lies far below the offset.
        offset, slope = (
            darkest,
            float(
                np.average(
                    variances / (levels - darkest).clip(1e-9),
                    weights=freedoms * (levels > darkest + np.ptp(levels) / 20),
                )
            ),
        )
    return Detector(slope * unit, offset * unit, read_variance**0.5 * unit)


def _are_counts(groups: _Groups | None, step: float, has_darkness: bool) -> bool:
    """A scene's own detail can add to the variance of counts, but nothing can take from it."""
    if groups is None:
        return has_darkness
    errors = np.sqrt(2 / groups.freedoms)
    scores = np.log(groups.variances / (step * groups.levels + 1e-300)) / errors
    if has_darkness:
        # The foot of a narrow peak is darker than its local mean.
        bright = groups.levels > _FEW_COUNTS * step
        return not np.any(bright & (scores < -4) & (groups.variances < step * groups.levels / 5))
    if np.any(scores < -4):
        return False
    fitting = scores < 3
    own = _Groups(*(column[fitting] for column in groups))
    if not fitting[0] or own.freedoms.sum() < groups.freedoms.sum() / 2:
        return False
    even = own.deviance(np.average(own.variances, weights=own.freedoms))
    # A tie is enough: an even ground under a few stars has one level, and just its variance.
    return own.deviance(step * own.levels) < even + 2


def _fades_into_darkness(data: Values, step: float, may_be_drawn: bool) -> bool:
    """Through single counts. Gaussian noise that was cut off at zero leaves larger ones."""
    if (dark := data == 0).mean() < 0.1:
        return False
    if not may_be_drawn and minimum_filter(dark, 7).mean() > 0.25:
        return True
    beside = data[maximum_filter(dark, 3) & (data > 0)]
    return beside.size >= _LEAST_FREEDOM and bool(np.quantile(beside, 0.3) < 1.5 * step)


def _groups(data: Values, blurred: bool, step: float) -> _Groups | None:
    """Those whose finest detail looks like noise."""
    axes = np.flatnonzero(np.array(data.shape) > 12)
    if not len(axes):
        return None

    fine, slow = differences(data, 4, axes), differences(data, 2, axes, lag=2)
    overlap = _OVERLAP ** len(axes)
    if np.isfinite(fine).mean() < 0.1:
        # Between so many gaps, only short runs are whole.
        fine = slow = differences(data, 2, axes[-1:])
        overlap = 1.5
    level = centred(local_mean(data), fine.shape)
    # Calm places are told by slow detail. In a signal, that is not independent of the finest.
    busy = (
        slow_activity(data, np.ones(()), axes.tolist())
        if len(axes) > 1 and not blurred
        else np.zeros(data.shape)
    )
    usable = np.flatnonzero(np.isfinite(fine))
    stride = len(usable) // _MOST_SAMPLES | 1
    level, fine, slow, busy = (
        one.ravel()[usable[::stride]] for one in (level, fine, slow, centred(busy, fine.shape))
    )
    if not len(level):
        return None
    # Even in the square root, as the noise is. Narrower groups would sort by noise.
    root = np.sqrt(level - level.min() + np.ptp(level) / 100)
    count = int(np.clip(len(level) / (4 * _LEAST_FREEDOM * overlap), 3, _GROUPS))
    group = np.digitize(root, np.linspace(root.min(), root.max(), count + 1)[1:-1])
    rows: list[tuple[float, ...]] = []
    for members in (np.flatnonzero(group == index) for index in np.unique(group)):
        if blurred and not rows and np.median(level[members]) > step > 0:
            # The feet of a few stars would raise a sky's mean level, but not its trimmed variance.
            members = members[level[members] < _LEAST_GROWTH * np.median(level[members])]
        # Single counts are far from normal, so their median says nothing.
        if not (sparse := level[members].mean() < _FEW_COUNTS * step):
            members = members[busy[members] <= np.median(busy[members])]
        freedom = len(members) / max(1, overlap / stride)
        # The darkest group may span many factors of brightness, which would mislead a median too.
        by_mean = sparse or (blurred and not rows)
        variance_of = (lambda one: trimmed_mean(one**2)) if by_mean else robust_variance
        if freedom >= _LEAST_FREEDOM and (variance := variance_of(fine[members])) > 0:
            colour = 1.0 if blurred else variance_of(slow[members]) / variance
            rows.append((level[members].mean(), variance, min(freedom, _MOST_FREEDOM), colour))
    if not rows:
        return None
    levels, variances, freedoms, colours = np.array(rows).T
    errors = np.exp(3 * np.sqrt(2 / freedoms))
    # Noise never falls as the level rises, so a group above a brighter one holds edges.
    brighter = np.minimum.accumulate((variances * errors)[::-1])[::-1]
    calmest = max(1.0, float((colours * errors).min()))
    kept = (variances / errors <= brighter) & (colours <= _MOST_COLOUR * calmest)
    return _Groups(levels[kept], variances[kept], freedoms[kept]) if kept.any() else None


def _line(groups: _Groups) -> tuple[float, float]:
    """(intercept, slope). Each variance has a relative error, so the line gives the weights."""
    design, expected = np.c_[np.ones(len(groups.levels)), groups.levels], groups.variances
    for _ in range(4):
        weights = np.sqrt(groups.freedoms) / expected
        line = np.linalg.lstsq(design * weights[:, None], groups.variances * weights)[0]
        expected = np.maximum(design @ line, groups.variances / 2)
    return float(line[0]), float(line[1])
