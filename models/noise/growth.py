"""Whether the noise grows with the signal, as that of photons does."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from models.common.shapes import Values
from models.noise.poisson import GROUPS, Detector, brightness_groups, local_mean, trimmed_mean
from models.noise.robust import differences, quantum, robust_variance, thinned
from models.noise.variogram import OVERLAP, centred, low_frequency_power

_MOST_SAMPLES = 1 << 17
_LEAST_DOF, _MOST_DOF = 6, 400
"""Degrees of freedom of a group's variance. The cap allows for a detector's nonlinearity."""
_DECISIVE = 25.0  # A gain in deviance that two more parameters never give by chance.
_LEAST_GROWTH = 3.0  # Of the variance. Below it, one level that a fit may refine serves better.
_LEAST_CONTRAST = 2.0  # In stds. Sparse points would pass for the single photons of a huge gain.
_LEAST_BRIGHT_DOF = 40  # With less, the detail of a few points passes for noise.
_FEW_COUNTS, _LEAST_GAIN = 10, 2.5
_MOST_COARSE_RATIO = 2.0
"""Coarse over fine detail's variance, relative to the group with the least. A scene has more."""


class _Groups(NamedTuple):
    """Samples of about the same brightness."""

    levels: Values
    variances: Values
    dofs: Values
    """The degrees of freedom of each variance."""

    def deviance(self, expected: Values | float) -> float:
        ratios = np.maximum(self.variances, 1e-30) / np.maximum(expected, 1e-30)
        return float(self.dofs @ (ratios - 1 - np.log(ratios)))


def growing_noise(
    data: Values, *, blurred: bool, only_counts: bool, may_be_noise_free: bool
) -> Detector | None:
    """The detector, if a line through variance against level beats one variance for all.

    `blurred` says that the finest detail is noise. With `only_counts`, whole numbers of one
    quantum are the only evidence that is trusted. `may_be_noise_free` says that the data could be a
    synthetic picture on a black background.
    """
    unit = float(np.abs(thinned(data)).max(initial=0))
    step = quantum(data) if unit else 0.0
    if not unit or (only_counts and not step):
        return None
    groups = _groups(data / unit, blurred, step / unit)
    could_count = step and np.nanmin(data) >= 0 and np.nanmax(data) >= 2 * step
    has_zeros = bool(could_count) and _has_zero_counts(data, step, may_be_noise_free)
    counts = None
    if could_count and _are_counts(groups, step / unit, has_zeros):
        counts = Detector(step, 0.0, 0.0)
    if groups is None or only_counts or len(groups.levels) < 2:
        return counts
    # Even with a black background, each photon may give many steps. Then every group varies more.
    if counts and np.any(groups.variances < _LEAST_GAIN * step / unit * groups.levels):
        return counts
    return _by_line(data, groups, unit, may_fit_poorly=has_zeros and blurred) or counts


def _by_line(
    data: Values, groups: _Groups, unit: float, *, may_fit_poorly: bool
) -> Detector | None:
    """On a black background a single level would be that of the dark, so any line is better."""
    levels, variances, dofs = groups
    even = groups.deviance(np.average(variances, weights=dofs))
    intercept, slope = _line(groups)
    fitted = np.maximum(intercept + slope * levels, variances.min() / 2)
    line = groups.deviance(fitted)
    tolerated = even if may_fit_poorly else even / 4 + len(levels)
    if (
        fitted[-1] < _LEAST_GROWTH * fitted[0]
        or dofs[fitted > _LEAST_GROWTH**0.5 * fitted[0]].sum() < _LEAST_BRIGHT_DOF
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
                    weights=dofs * (levels > darkest + np.ptp(levels) / 20),
                )
            ),
        )
    return Detector(slope * unit, offset * unit, read_variance**0.5 * unit)


def _are_counts(groups: _Groups | None, step: float, has_zeros: bool) -> bool:
    """A scene's own detail can add to the variance of counts, but nothing can take from it."""
    if groups is None:
        return has_zeros
    errors = np.sqrt(2 / groups.dofs)
    scores = np.log(groups.variances / (step * groups.levels + 1e-300)) / errors
    if has_zeros:
        # The foot of a narrow peak is darker than its local mean.
        bright = groups.levels > _FEW_COUNTS * step
        return not np.any(bright & (scores < -4) & (groups.variances < step * groups.levels / 5))
    if np.any(scores < -4):
        return False
    fitting = scores < 3
    own = _Groups(*(column[fitting] for column in groups))
    if not fitting[0] or own.dofs.sum() < groups.dofs.sum() / 2:
        return False
    even = own.deviance(np.average(own.variances, weights=own.dofs))
    # A tie is enough: a flat sky under a few stars has one level, and just its variance.
    return own.deviance(step * own.levels) < even + 2


def _has_zero_counts(data: Values, step: float, may_be_noise_free: bool) -> bool:
    """Whether zeros border on single counts. Gaussian noise clipped at zero leaves larger ones."""
    if (dark := data == 0).mean() < 0.1:
        return False
    if not may_be_noise_free and minimum_filter(dark, 7).mean() > 0.25:
        return True
    beside = data[maximum_filter(dark, 3) & (data > 0)]
    return beside.size >= _LEAST_DOF and bool(np.quantile(beside, 0.3) < 1.5 * step)


def _groups(data: Values, blurred: bool, step: float) -> _Groups | None:
    """Those whose finest detail looks like noise."""
    axes = np.flatnonzero(np.array(data.shape) > 12)
    if not len(axes):
        return None

    fine, coarse = differences(data, 4, axes), differences(data, 2, axes, lag=2)
    overlap = OVERLAP ** len(axes)
    if np.isfinite(fine).mean() < 0.1:
        # Between so many gaps, only short runs are whole.
        fine = coarse = differences(data, 2, axes[-1:])
        overlap = 1.5
    level = centred(local_mean(data), fine.shape)
    # Flat regions are found by coarse detail. In a signal, that is not independent of the finest.
    rough = (
        low_frequency_power(data, np.ones(()), axes.tolist())
        if len(axes) > 1 and not blurred
        else np.zeros(data.shape)
    )
    usable = np.flatnonzero(np.isfinite(fine))
    stride = len(usable) // _MOST_SAMPLES | 1
    level, fine, coarse, rough = (
        one.ravel()[usable[::stride]] for one in (level, fine, coarse, centred(rough, fine.shape))
    )
    if not len(level):
        return None
    count = int(np.clip(len(level) / (4 * _LEAST_DOF * overlap), 3, GROUPS))
    rows: list[tuple[float, ...]] = []
    for members in brightness_groups(level, count):
        if blurred and not rows and np.median(level[members]) > step > 0:
            # The feet of a few stars would raise a sky's mean level, but not its trimmed variance.
            members = members[level[members] < _LEAST_GROWTH * np.median(level[members])]
        # Single counts are far from normal, so their median says nothing.
        if not (sparse := level[members].mean() < _FEW_COUNTS * step):
            members = members[rough[members] <= np.median(rough[members])]
        dof = len(members) / max(1, overlap / stride)
        # The darkest group may span many factors of brightness, which would mislead a median too.
        by_mean = sparse or (blurred and not rows)
        variance_of = (lambda one: trimmed_mean(one**2)) if by_mean else robust_variance
        if dof >= _LEAST_DOF and (variance := variance_of(fine[members])) > 0:
            coarse_ratio = 1.0 if blurred else variance_of(coarse[members]) / variance
            rows.append((level[members].mean(), variance, min(dof, _MOST_DOF), coarse_ratio))
    if not rows:
        return None
    levels, variances, dofs, coarse_ratios = np.array(rows).T
    errors = np.exp(3 * np.sqrt(2 / dofs))
    # Noise never falls as the level rises, so a group above a brighter one holds edges.
    brighter = np.minimum.accumulate((variances * errors)[::-1])[::-1]
    least_ratio = max(1.0, float((coarse_ratios * errors).min()))
    kept = (variances / errors <= brighter) & (coarse_ratios <= _MOST_COARSE_RATIO * least_ratio)
    return _Groups(levels[kept], variances[kept], dofs[kept]) if kept.any() else None


def _line(groups: _Groups) -> tuple[float, float]:
    """(intercept, slope). Each variance has a relative error, so the line gives the weights."""
    design, expected = np.c_[np.ones(len(groups.levels)), groups.levels], groups.variances
    for _ in range(4):
        weights = np.sqrt(groups.dofs) / expected
        line = np.linalg.lstsq(design * weights[:, None], groups.variances * weights)[0]
        expected = np.maximum(design @ line, groups.variances / 2)
    return float(line[0]), float(line[1])
