"""A PSF made wider or mirrored. Arrays may have leading axes, for a grid of PSFs."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from models.common.shapes import Shape, Values

_LOST = 2e-3  # Of its light, which a wider PSF may lose rather than grow its array.


def widened_psf(psf: Values, widths: Values) -> Values:
    """So many times as wide along each of its last axes, about its centre of mass.

    Where the array must grow, it does so equally on both sides.
    """
    axes, wide = tuple(range(-len(widths), 0)), psf
    for axis, width in zip(axes, widths.tolist(), strict=True):
        if width != 1 and psf.shape[axis] > 1:
            wide = _widened_along(np.moveaxis(wide, axis, -1), width)
            wide = np.moveaxis(wide, -1, axis)
    # The spline overshoots beside a sharp peak.
    wide = wide if psf.min() < 0 else wide.clip(0)
    light, now = (np.abs(one).sum(axes, keepdims=True) for one in (psf, wide))
    return np.asarray(wide * (light / now))


def _widened_along(psf: Values, width: float) -> Values:
    """Each new sample takes the light that falls on it."""
    size = psf.shape[-1]
    light = np.abs(psf).reshape(-1, size).sum(0)
    middle, edges = light @ np.arange(size) / light.sum(), np.arange(size + 1) - 0.5
    ends = np.interp([_LOST / 2, 1 - _LOST / 2], np.r_[0, light.cumsum()] / light.sum(), edges)
    first, last = middle + width * (ends - middle)
    more = max(0, math.ceil(-0.5 - first), math.ceil(last - edges[-1]))
    wanted = middle + (np.arange(-more, size + more + 1) - 0.5 - middle) / width
    summed = np.concatenate([0 * psf[..., :1], psf.cumsum(-1)], -1)
    return np.diff(CubicSpline(edges, summed, axis=-1)(wanted.clip(edges[0], edges[-1])))


def trimmed_psf(psf: Values) -> Values:
    """Without its faint rim, equally on both sides."""
    for axis in range(psf.ndim):
        light = np.moveaxis(np.abs(psf), axis, 0).reshape(psf.shape[axis], -1).sum(1)
        cut = int(np.searchsorted((light + light[::-1]).cumsum(), _LOST * light.sum()))
        psf = psf.take(range(cut, len(light) - cut), axis)
    return np.asarray(psf / psf.sum())


def mirrored_psf(psf: Values, center: Shape, axes: Shape) -> tuple[Values, Shape]:
    """Along those axes of one PSF, and its origin then."""
    ndim = len(center)
    pairs = enumerate(zip(center, psf.shape[-ndim:], strict=True))
    origin = tuple(size - 1 - at if axis in axes else at for axis, (at, size) in pairs)
    return np.flip(psf, tuple(axis - ndim for axis in axes)), origin


def laid_on(like: Values, center: Shape, psf: Values, own_center: Shape) -> Values:
    """Cut or padded to the shape of another, with its origin on that one's."""
    ndim = len(center)
    before = np.subtract(center, own_center)
    after = np.subtract(like.shape[-ndim:], psf.shape[-ndim:]) - before
    grown = np.pad(
        psf, [(0, 0)] * (psf.ndim - ndim) + [*zip(before.clip(0), after.clip(0), strict=True)]
    )
    pairs = zip((-before).clip(0), like.shape[-ndim:], strict=True)
    window = [slice(start, start + size) for start, size in pairs]
    return np.asarray(grown[(slice(None),) * (psf.ndim - ndim) + tuple(window)])
