"""Whether a residual is noise: by its size, and by whether it gathers in patches or along lines."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from models.common.shapes import Shape, Values
from models.estimators.posterior import Fit
from models.estimators.problem import DataTerm

_GOOD_MISFIT = 1.5  # A fit is under 1, and a rough noise level may add a half.
_GOOD_STRUCTURE, _GOOD_STRUCTURE_OF_SUMS = 0.04, 0.25
"""Of the noise's power. Where a sample sums many pixels, so it does their own small errors."""
_CHANCE_STDS = 4
_PATCH_SIDES = (4, 12)
_LEAST_EXPECTED = 1 / 8  # Of a count. Else one stray photon in the dark would outweigh all others.
_PIXELATION = 0.1  # Of the second difference along the detector.
_GATHERED, _MOST_SPANS = 0.25, 3


class Unexplained(NamedTuple):
    description: str
    share: float
    """Of the residual's structure: what the estimator has not counted as noise."""


def fitted_stds(term: DataTerm, fit: Fit) -> Values:
    """Of the measured samples. That of a count follows from the fit."""
    stds = fit.noise.stds / fit.noise.white_factor
    if fit.noise.counted and fit.noise.detector:
        expected = np.maximum(term.data - fit.residual, _LEAST_EXPECTED * term.data)
        stds = np.sqrt(fit.noise.detector.variance(expected))
    return np.asarray(np.broadcast_to(stds, term.data.shape)[term.measured] if stds.ndim else stds)


def raised_by(term: DataTerm, fit: Fit) -> float:
    """The factor on the measurement's own noise with which the estimator fitted it."""
    return max(1.0, term.noise.raised * fit.noise_factor)


def misfit(term: DataTerm, fit: Fit, negligible: Values | float = 0.0) -> float:
    """The mean squared residual, over the variance of the measurement's own noise."""
    return float(np.sum(np.abs(_scores(term, fit, negligible)) ** 2)) / term.count


def good_misfit(term: DataTerm) -> float:
    """With few samples, chance alone moves it."""
    return _GOOD_MISFIT + 3 * math.sqrt(2 / term.count)


def unexplained(term: DataTerm, fit: Fit) -> Unexplained | None:
    """None if the residual passes for noise."""
    pixelation, names = _pixelation(term, fit), _axis_names(term)
    scores = _scores(term, fit, np.hypot(pixelation, term.negligible / 4))
    shape, size = scores.shape, misfit(term, fit)
    patterns = {f"in patches of about {n} samples": (n,) * len(shape) for n in _PATCH_SIDES}
    for axis, name in enumerate(names if len(shape) > 1 else ()):
        patterns[f"along whole {name}"] = tuple(1 if a == axis else n for a, n in enumerate(shape))
    level = max(1.0, float(np.sum(np.abs(scores) ** 2)) / term.count) * fit.noise.white_factor**2
    structure, pattern, most = 0.0, "", level / fit.noise.white_factor**2
    for name, sides in patterns.items():
        counts = _block_sums(term.measured.astype(np.float32), sides)
        power = np.sum(np.abs(_block_sums(scores, sides)) ** 2 / counts.clip(1))
        blocks = np.count_nonzero(counts) * (1 + np.iscomplexobj(scores))
        excess = (power - level * (blocks + _CHANCE_STDS * math.sqrt(2 * blocks))) / term.count
        if excess > structure:
            structure, pattern, most = float(excess), name, power / blocks
    limit = _GOOD_STRUCTURE if term.instrument.grid.aligned else _GOOD_STRUCTURE_OF_SUMS
    if misfit(term, fit, pixelation) <= good_misfit(term) and structure <= limit:
        return None
    how = f"The residual gathers {pattern}" if structure > limit else "It is too large for noise"
    where = _place(np.abs(scores) ** 2, names)
    description = f"The misfit is {size:.3g}, where noise alone gives about 1. {how}, {where}."
    counted = (raised_by(term, fit) * fit.noise.white_factor) ** 2
    return Unexplained(description, max(0.0, 1 - counted / most))


def _pixelation(term: DataTerm, fit: Fit) -> Values | float:
    """What square pixels get wrong of a sharp edge, in each measured sample of a scan."""
    if not (scan := term.instrument.scan(term.data.shape)):
        return 0.0
    fitted = ndimage.convolve1d(
        term.data - fit.residual, [1, -2, 1], scan.cell_axis, mode="nearest"
    )
    bends = ndimage.maximum_filter1d(np.nan_to_num(np.abs(fitted)), 3, scan.cell_axis)
    return np.asarray(_PIXELATION * bends[term.measured])


def _scores(term: DataTerm, fit: Fit, negligible: Values | float) -> Values:
    stds = np.hypot(fitted_stds(term, fit) / raised_by(term, fit), negligible)
    scores = np.zeros_like(fit.residual)
    scores[term.measured] = fit.residual[term.measured] / stds
    return scores


def _block_sums(values: Values, sides: Shape) -> Values:
    for axis, side in enumerate(sides):
        if side > 1:
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
    return values


def _axis_names(term: DataTerm) -> list[str]:
    ndim = term.data.ndim
    if scan := term.instrument.scan(term.data.shape):
        return [
            "views",
            *("cells" if a == scan.cell_axis % ndim else "rows" for a in range(1, ndim)),
        ]
    if ndim == 1:
        return ["samples"]
    if term.instrument.data_is_complex:
        return [*["coils"] * (ndim - 2), "lines", "samples of the lines"]
    return [*["planes"] * (ndim - 2), "rows", "columns"]


def _place(powers: Values, names: list[str]) -> str:
    """Along each axis, the few indices that hold half of the power beyond the usual."""
    places = []
    for axis, name in enumerate(names):
        profile = np.moveaxis(powers, axis, 0).reshape(powers.shape[axis], -1).mean(1)
        excess = (profile - np.median(profile)).clip(0)
        order = np.argsort(-excess)
        worst = np.sort(order[: 1 + np.searchsorted(excess[order].cumsum(), excess.sum() / 2)])
        if excess.sum() < _GATHERED * profile.sum() or len(worst) > _GATHERED * len(profile):
            continue
        spans = np.split(worst, 1 + np.flatnonzero(np.diff(worst) > 1 + len(profile) // 32))
        spans = sorted(spans, key=lambda span: -excess[span].sum())[:_MOST_SPANS]
        listed = (f"{s[0]} to {s[-1]}" if len(s) > 1 else f"{s[0]}" for s in sorted(spans, key=min))
        places.append(f"{name} {', '.join(listed)}")
    if not places:
        return "throughout the measurement"
    return f"most of all in {' and in '.join(places)} (from 0)"
