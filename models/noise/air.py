"""What the air beside a sample reads in each view. With a right flat and a steady beam, zero."""

import numpy as np
from scipy import fft

from models.common.shapes import Values
from models.noise.nuisance import Nuisance
from models.noise.robust import robust_variance

_EDGE_SHARE, _LEAST_CELLS = 0.05, 3
_SIGNIFICANT = 5.0
_LEAST_EFFECT = 0.002  # Of the sample's attenuation. Less is within any detector's own errors.
_UNEVEN_BEAM = 0.2  # Of the attenuation too. Air may read that much higher in some places.
_FLATNESS = 0.07
"""The most that air may rise toward the axis over half a detector, as a share of its reading.
The projection of a cylinder rises by more, unless it is four times as wide as the detector."""


def find_air(data: Values, axis_cell: float) -> Nuisance | None:
    """None if it reads zero, or no side shows air. The view is first, and the cell last."""
    views, cells = len(data), data.shape[-1]
    width = max(_LEAST_CELLS, round(_EDGE_SHARE * cells))
    if cells < 4 * width or views < 2:
        return None
    rows = data.reshape(views, -1, cells)
    edges = [(axis_cell, rows[..., :width]), (cells - 1 - axis_cell, rows[..., : -width - 1 : -1])]
    profile = _mean(rows, (0, 1))
    # Air attenuates least. In an offset scan, the sample covers the edge that is near the axis.
    low, high = np.nanquantile(profile, [0.1, 0.95])
    sides = [
        side
        for reach, side in edges
        if reach > cells / 4
        and _is_air(side, cells)
        and np.nanmean(side) < low + _UNEVEN_BEAM * (high - low)
    ]
    if not sides:
        return None
    levels = [_mean(side, (1, 2)) for side in sides]
    if len(sides) == 2 and _varies(levels[0] - levels[1], sides):
        # The sample reaches one of them at times. A changing beam would move both alike.
        sides = [sides[int(np.nanstd(levels[1]) < np.nanstd(levels[0]))]]
        if np.nanstd(_mean(sides[0], (1, 2))) > 0.5 * np.nanstd(levels[0] - levels[1]):
            return None
    air = np.concatenate(sides, axis=2)
    level = _mean(air, (1, 2))
    if not (seen := np.isfinite(level)).any():
        return None
    level = np.interp(np.arange(views), np.flatnonzero(seen), level[seen])
    error, gains = _error_of_mean(air), _mean(air, (0, 1))
    if abs(level.mean()) < 3 * np.nanstd(gains) / np.sqrt(np.isfinite(gains).sum() - 1):
        level = level - level.mean()  # The cells' own gains explain it.
    # A beam fades slowly or flickers. Either way, only what stands out of the noise is taken.
    coefficients = fft.dct(level, norm="ortho")
    flicker = robust_variance(coefficients[views // 2 :]) > 4 * error**2
    if not flicker and np.abs(coefficients).max() < _SIGNIFICANT * error:
        return None
    # Air that mostly reads zero, and at times more on one side only, is the sample passing by.
    if abs(np.median(level)) < 2 * error and not _agree([_mean(side, (1, 2)) for side in sides]):
        return None
    if not flicker:
        level = fft.idct(coefficients * (np.abs(coefficients) > 2.5 * error), norm="ortho")
    if np.abs(level).max() < _LEAST_EFFECT * np.nanmax(np.abs(rows - level[:, None, None])):
        return None
    shape, axes = (views, *[1] * (data.ndim - 1)), tuple(range(1, data.ndim))
    level_std = error if flicker else error / 2
    return Nuisance("air", level.reshape(shape), np.full((1, *shape), level_std), axes)


def _is_air(side: Values, cells: int) -> bool:
    """The cells of `side` run from the detector's edge toward its middle."""
    profile, width = _mean(side, (0, 1)), side.shape[2]
    if (known := np.isfinite(profile)).sum() < _LEAST_CELLS:
        return False
    # A changing beam moves all its cells alike, and a sample that reaches it the inner ones.
    halves = [side[..., : width // 2 + 1], side[..., -(width // 2 + 1) :]]
    if _varies(_mean(halves[1], (1, 2)) - _mean(halves[0], (1, 2)), halves, 1.5):
        return False
    places = np.flatnonzero(known) - np.flatnonzero(known).mean()
    slope = places @ profile[known] / (places @ places)
    scatter = max(
        _error_of_mean(side) * np.sqrt(width / len(side)),
        np.std(profile[known] - slope * places) if width > 2 * _LEAST_CELLS else 0,
    )
    allowed = _FLATNESS * abs(profile[known].mean()) / (cells / 2)
    return bool(slope < allowed + 3 * scatter / np.linalg.norm(places))


def _varies(difference: Values, sides: list[Values], stds: float = 3) -> bool:
    """Whether it varies by more than noise, or small movements of an uneven beam, explain."""
    noise = np.linalg.norm([_error_of_mean(side) for side in sides])
    level = min(abs(float(np.nanmean(side))) for side in sides)
    return bool(np.nanstd(difference) > stds * noise + 0.1 * level)


def _agree(levels: list[Values]) -> bool:
    return len(levels) == 2 and bool(np.nanvar(sum(levels)) > 3 * np.nanvar(np.subtract(*levels)))


def _error_of_mean(air: Values) -> float:
    """Of one view's mean, from the scatter that neither the views nor the cells explain."""
    scatter = np.diff(np.diff(air, axis=0), axis=2) / 2
    return float(np.sqrt(robust_variance(scatter) / air[0].size))


def _mean(values: Values, axes: tuple[int, ...]) -> Values:
    counts = np.isfinite(values).sum(axes)
    return np.asarray(np.nansum(values, axes) / np.where(counts > 0, counts, np.nan))
