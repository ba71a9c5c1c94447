"""Where the origin of a measured PSF lies."""

import numpy as np
from scipy import ndimage

from models.common.errors import Notice, remedy
from models.common.shapes import Values
from models.physics.responses import shifted

_ON_A_SAMPLE = 0.01  # Of a step. Tables round their axes.


def peak_of(psf: Values) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(np.argmax(psf), psf.shape))


def zero_of(offsets: Values) -> int | None:
    """The sample nearest to zero, if a table's axis runs through it and so lists offsets."""
    return int(np.abs(offsets).argmin()) if offsets.min() < 0 < offsets.max() else None


def sampled_at_zero(psf: Values, offsets: Values, nearest: int) -> Values:
    """Moved by the fraction of a step by which its nearest sample misses zero."""
    if abs(offsets[nearest]) < _ON_A_SAMPLE * np.ptp(offsets) / len(offsets):
        return psf
    moved = shifted(psf, offsets, offsets[nearest])
    return np.asarray(moved * np.abs(psf).sum() / np.abs(moved).sum())


def _centroid(psf: Values) -> tuple[Values, Values, Values]:
    """The centre of mass of the bright part, its std and its extent, per axis."""
    bright = np.abs(psf) >= 0.1 * np.abs(psf).max()
    positions, weights = np.argwhere(bright), np.abs(psf[bright]) / np.abs(psf[bright]).sum()
    centroid = weights @ positions
    return centroid, np.sqrt(weights @ (positions - centroid) ** 2), np.ptp(positions, axis=0)


def centred_on_a_pixel(psf: Values) -> tuple[Values, tuple[int, ...]]:
    """Moved so that its centre of mass lies on a sample, and the index of that."""
    centroid = _centroid(psf)[0]
    moved = ndimage.shift(psf, np.round(centroid) - centroid, order=3, mode="grid-constant")
    # The spline overshoots beside a sharp peak.
    moved = moved.clip(min(0.0, float(psf.min())))
    return moved * np.abs(psf).sum() / np.abs(moved).sum(), tuple(map(round, centroid.tolist()))


def off_center(psf: Values, center: tuple[int, ...], field: str) -> list[Notice]:
    """Warn if the origin lies outside the bright part of the PSF.

    A shake path wanders, but it fills its array and stays near the centre, so it does not count.
    """
    centroid, widths, extents = _centroid(psf)
    offsets = np.abs(centroid - center)
    offset = float(np.linalg.norm(offsets))
    compact = np.all(2 * extents < psf.shape)
    beside = np.any(offsets > np.maximum(1.5, widths))
    if not (compact and beside) and offset <= max(1.5, 1.35 * float(np.linalg.norm(widths))):
        return []
    is_middle = center == tuple(size // 2 for size in psf.shape)
    origin = "the array's centre" if is_middle else "the zero of its axis"
    return [
        Notice(
            "psf_off_center",
            f"The PSF's centre of mass is {offset:.1f} pixels from {origin}, which "
            f'shifts the result by as much. Set "center": "peak" to use {list(peak_of(psf))}.',
            remedy(operator={"center": "peak"}) if field == "operator" else "",
        )
    ]
