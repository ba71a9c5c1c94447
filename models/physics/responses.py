"""A measured response, brought to the grid of what it blurs and freed of its pedestal."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline, PchipInterpolator

from models.common.errors import Notice
from models.common.shapes import Shape, Values

_LEAST_BORDER = 24  # Samples, to tell a level and its noise.
_FLATNESS = 0.15  # Wings that fall as 1 / r² drop by three times this share between the shells.
_LEAST_SHARE = 0.02  # Of the response's sum. A lower pedestal does no harm.
_LEAST_PEAK = 10.0  # In noise stds above the pedestal.
_SUPPORT_SIDE, _SUPPORT_STDS = 5, 3.0


def resampled(
    psf: Values, center: Sequence[int], ratios: Sequence[float], positions: Values | None = None
) -> tuple[Values, tuple[int, ...]]:
    """With samples `ratios` times as wide, each of which takes the light that falls on it.

    A negative ratio turns that axis round. `positions` are a signal's, where they are uneven.
    """
    is_signed = psf.min() < 0
    origin = resampled_shape(psf.shape, center, ratios, positions)[1]
    for axis, (at, ratio) in enumerate(zip(center, ratios, strict=True)):
        if edges := _edges(psf.shape[axis], at, abs(ratio), positions):
            own, wanted, _ = edges
            light = np.moveaxis(psf, axis, -1) * np.diff(own)
            light = light * psf.sum() / light.sum() if positions is not None else light
            summed = np.concatenate([0 * light[..., :1], light.cumsum(-1)], -1)
            psf = np.moveaxis(np.diff(CubicSpline(own, summed, axis=-1)(wanted)), -1, axis)
        if ratio < 0:
            psf = np.flip(psf, axis)
    # The spline overshoots beside a sharp peak.
    return psf if is_signed else psf.clip(0) * psf.sum() / psf.clip(0).sum(), origin


def resampled_shape(
    shape: Shape, center: Sequence[int], ratios: Sequence[float], positions: Values | None
) -> tuple[Shape, tuple[int, ...]]:
    """And the origin, of what `resampled` gives."""
    sizes, origin = [], []
    for size, at, ratio in zip(shape, center, ratios, strict=True):
        if edges := _edges(size, at, abs(ratio), positions):
            size, at = len(edges[1]) - 1, edges[2]
        sizes.append(size)
        origin.append(size - 1 - at if ratio < 0 else at)
    return tuple(sizes), tuple(origin)


def _edges(
    size: int, at: int, width: float, positions: Values | None
) -> tuple[Values, Values, int] | None:
    """Of the samples along an axis, and of the new ones; and the new origin. None if the same."""
    if size == 1 or (width == 1 and positions is None):
        return None
    places = np.arange(size) - at + 0.0
    if positions is not None:
        places = (positions - positions[at]) * (size - 1) / (positions[-1] - positions[0])
    middles = (places[1:] + places[:-1]) / 2
    own = np.r_[2 * places[0] - middles[0], middles, 2 * places[-1] - middles[-1]]
    before, after = (math.ceil(abs(end) / width - 0.5) for end in (own[0], own[-1]))
    return own, ((np.arange(-before, after + 2) - 0.5) * width).clip(own[0], own[-1]), before


def freed_of_background(
    response: Values,
    name: str,
    first_way: Callable[[Values], tuple[Values, float] | None] = lambda _: None,
) -> tuple[Values, list[Notice]]:
    if not (freed := first_way(response) or without_pedestal(response)):
        return response, []
    message = (
        f"A flat background of {freed[1]:.4g} was taken off the {name}. To keep it, set "
        '"background": 0.'
    )
    return freed[0], [Notice("psf_background_removed", message)]


def without_noise_floor(psf: Values) -> Values:
    """Of one with no pedestal: zero wherever its light is lost in the noise."""
    outskirts = _radius(psf) > 0.6
    spot = _spot(psf, outskirts) if outskirts.sum() >= _LEAST_BORDER else None
    return (psf if spot is None else spot).clip(0)


def may_have_pedestal(psf: Values) -> bool:
    return bool(psf.size > _LEAST_BORDER and np.median(psf) * psf.size > _LEAST_SHARE * psf.sum())


def without_pedestal(psf: Values) -> tuple[Values, float] | None:
    """With the pedestal's level. None unless the outskirts are flat, noisy and above zero."""
    radius = _radius(psf)
    outer, inner = psf[radius > 0.8], psf[(radius > 0.6) & (radius <= 0.8)]
    if min(outer.size, inner.size) < _LEAST_BORDER // 2 or outer.size + inner.size < _LEAST_BORDER:
        return None
    (level, noise), (further_in, _) = _clipped_moments(outer), _clipped_moments(inner)
    # Neighbours in a smooth tail differ by far less than the tail varies. In noise they do not.
    is_noisy = noise > 1e-6 * level and np.abs(np.diff(outer)).mean() > noise / 2
    is_flat = abs(further_in - level) < _FLATNESS * level
    matters = level * psf.size > _LEAST_SHARE * psf.sum()
    if not (is_noisy and is_flat and matters and psf.max() > level + _LEAST_PEAK * noise):
        return None
    freed, outskirts = psf - level, radius > 0.6
    if np.count_nonzero(np.array(psf.shape) > _SUPPORT_SIDE) == 3:
        # A camera's offset differs from frame to frame, and between its rows and its columns.
        for others in ((1, 2), (0, 2), (0, 1)):
            freed = freed - freed.mean(others, where=outskirts, keepdims=True)
    return None if (spot := _spot(freed, outskirts)) is None else (spot, level)


def _radius(psf: Values) -> Values:
    """0 in the middle, and 1 on every face."""
    sides = (np.abs(np.linspace(-1, 1, n)) * (n > 1) for n in psf.shape)
    return np.asarray(np.max(np.meshgrid(*sides, indexing="ij"), axis=0))


def _spot(freed: Values, outskirts: Values) -> Values | None:
    """What is left far from the spot is noise, of which a large array holds more than of light."""
    local = ndimage.uniform_filter(freed, [min(_SUPPORT_SIDE, n) for n in freed.shape])
    labels = ndimage.label(local > _SUPPORT_STDS * _clipped_moments(local[outskirts])[1])[0]
    light = np.bincount(labels.ravel(), freed.ravel())
    kept = (light > _LEAST_SHARE * light[1:].max(initial=0)) & (np.arange(len(light)) > 0)
    return np.where(kept[labels], freed, 0) if kept.any() else None


def _clipped_moments(values: Values) -> tuple[float, float]:
    """A median would be off by up to half a count, which a million samples would add up."""
    for _ in range(3):
        values = values[np.abs(values - values.mean()) <= 4 * values.std()]
    return float(values.mean()), float(values.std())


def shifted(response: Values, times: Values, delay: float) -> Values:
    places, first = np.unique(times, return_index=True)
    with np.errstate(over="ignore"):  # It divides by the slopes of a tail that fades to nothing.
        later = PchipInterpolator(places, response[first], extrapolate=False)(times - delay)
    return np.asarray(np.nan_to_num(later))
