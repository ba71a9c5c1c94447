"""A PSF from a picture or stack of beads: found, freed of background, aligned and averaged."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from models.common.errors import InputError
from models.common.shapes import Values, Window
from models.physics.convolution.varying import Positions, fitted_over_field
from models.physics.peaks import half_maximum_widths
from models.physics.responses import without_noise_floor

_LEAST_PEAK = 8.0  # In stds of the smoothed noise.
_DIMMEST = 0.1  # Of the brightest. A bright bead's own rings lie below that.
_MOST_CANDIDATES, _MOST_BEADS = 2000, 200
_LEAST_NEIGHBOUR = 0.2
"""Of a peak, in its neighbours on average. A hot pixel has none of its light there."""
_REACHES = (5.0, 3.0, 2.0)
"""Of the PSF, in its widths at half maximum. A crowded field gets a shorter one."""
_LEAST_REACH = 1.0  # In those widths, from a bead to the edge.
_MOST_WIDER, _MOST_BRIGHTER = 1.2, 1.7  # Than the median bead. More is a clump.
_NEIGHBOURS = 5
_BEAD_REACH, _LEAST_IN_SPOTS = 0.6, 0.65
"""In its widths, what a bead lights by half; and the share of such pixels that beads must hold."""
_FLAT_TOP = 4  # Samples at the very top of the range, which show saturation.


class BeadPsf(NamedTuple):
    psf: Values
    found: int
    used: int
    local: tuple[Values, Positions] | None
    """A grid of PSFs, if they were to vary."""


def psf_from_beads(recorded: Values, field: str, *, varies: bool = False) -> BeadPsf:
    """Its centre of mass lies on its middle sample."""
    values = recorded.astype(np.float32)
    values -= np.median(values.ravel()[:: 1 + values.size // 1_000_003])
    smooth = ndimage.gaussian_filter(values, 1.0)
    if not len(peaks := _peaks(values, smooth)):
        raise InputError(
            "no_beads", f"{field}: it shows no bright spot that stands out from its noise."
        )
    widths = np.array([half_maximum_widths(smooth, peak) for peak in peaks])
    peaks, widths = _distinct(peaks, widths)
    typical, heights = np.median(widths, axis=0), smooth[*peaks.T]
    room = np.minimum(peaks, np.array(values.shape) - 1 - peaks)
    _require_beads(smooth, peaks, widths, field)
    usual = np.c_[np.broadcast_to(typical, widths.shape), np.full(len(peaks), np.median(heights))]
    if varies:  # Each is then compared with its neighbours.
        near = KDTree(peaks).query(peaks, range(1, min(len(peaks), _NEIGHBOURS) + 1))[1]
        usual = np.median(np.c_[widths, heights][near], axis=1)
    good = (widths <= _MOST_WIDER * usual[:, :-1]).all(axis=1)
    good &= (heights <= _MOST_BRIGHTER * usual[:, -1]) & ~_saturated(values, peaks, typical)
    good &= (room >= _LEAST_REACH * typical).all(axis=1)
    apart = np.asarray(KDTree(peaks / typical).query(peaks / typical, [2], p=np.inf)[0])[:, 0]
    # A neighbour's bright part must stay outside the box.
    choices = [(reach, good & (apart > reach + 1)) for reach in _REACHES]
    most = choices[-1][1].sum()
    if not most:
        raise InputError(
            "no_beads",
            f"{field}: each of its {len(peaks)} spots is saturated, cut by the edge or too near "
            "another. Record a sparser, dimmer field, with planes above and below the beads.",
        )
    reach, chosen = next(choice for choice in choices if 2 * choice[1].sum() >= most)
    half = np.minimum(np.ceil(reach * typical), np.median(room[chosen], axis=0)).astype(int)
    used = peaks[chosen][:: 1 + int(chosen.sum() - 1) // _MOST_BEADS if varies else 1][:_MOST_BEADS]
    beads = [_aligned(values, smooth, peak, half, typical) for peak in used]
    # A bead near the edge lacks part of its box. Each voxel is scaled by the beads that have it.
    light = np.sum([np.nan_to_num(bead) for bead in beads], axis=0)
    weight = np.sum([np.isfinite(bead) * bead[*half] for bead in beads], axis=0)
    mean = np.divide(light, weight, out=np.zeros_like(light), where=weight > 0)
    psf = without_noise_floor(mean.astype(np.float64))
    local = fitted_over_field(psf, beads, used, values.shape, field) if varies else None
    return BeadPsf(psf, len(peaks), len(beads), local)


def _require_beads(smooth: Values, peaks: Values, widths: Values, field: str) -> None:
    """Spots that are part of a sample would give its texture for a PSF."""
    near = np.zeros(smooth.shape, bool)
    for peak, own in zip(peaks, np.minimum(widths, 2 * np.median(widths, axis=0)), strict=True):
        near[_box(peak, np.ceil(_BEAD_REACH * own).astype(int))] = True
    bright = smooth > np.median(smooth[*peaks.T]) / 2
    if (share := np.count_nonzero(bright & near) / np.count_nonzero(bright)) < _LEAST_IN_SPOTS:
        raise InputError(
            "no_beads",
            f"{field}: it shows a sample rather than beads: only {share:.0%} of its bright "
            'pixels lie in spots. Give a picture of beads, or use "psf": "auto".',
        )


def _peaks(values: Values, smooth: Values) -> Values:
    """The brightest first."""
    below = smooth.ravel()[:: 1 + smooth.size // 1_000_003]
    noise = float(np.median(below) - np.quantile(below, 0.16))
    is_peak = (smooth > _LEAST_PEAK * noise) & (smooth == ndimage.maximum_filter(smooth, 3))
    peaks = np.argwhere(is_peak & (values > 0))
    peaks = peaks[np.argsort(-smooth[*peaks.T], kind="stable")]
    steps = np.r_[np.eye(values.ndim, dtype=int), -np.eye(values.ndim, dtype=int)]
    around = (peaks[:, None] + steps).clip(0, np.array(values.shape) - 1)
    # Along the axis where it is least, since a hot pixel repeats in every plane.
    beside = values[*around.T].reshape(2, values.ndim, -1).mean(axis=0)[-2:].max(axis=0)
    peaks = peaks[beside > _LEAST_NEIGHBOUR * values[*peaks.T]][:_MOST_CANDIDATES]
    heights = smooth[*peaks.T]
    return np.asarray(peaks[heights >= _DIMMEST * heights.max(initial=0)])


def _distinct(peaks: Values, widths: Values) -> tuple[Values, Values]:
    """Without those that are part of a brighter spot: its noise, or a lobe of it."""
    kept: list[int] = []
    for index, peak in enumerate(peaks):
        if not (np.abs(peaks[kept] - peak) <= 1.5 * widths[kept]).all(axis=1).any():
            kept.append(index)
    return peaks[kept], widths[kept]


def _box(peak: Values, half: Values) -> Window:
    return tuple(slice(max(0, at - n), at + n + 1) for at, n in zip(peak, half, strict=True))


def _saturated(values: Values, peaks: Values, widths: Values) -> Values:
    """A bead that lies between samples also has equal ones, but then it falls off beside them."""
    top, half = values.max(), np.ceil(widths).astype(int)
    counts = np.array([np.count_nonzero(values[_box(peak, half)] == top) for peak in peaks])
    return np.asarray(counts > max(_FLAT_TOP, 2**values.ndim))


def _aligned(values: Values, smooth: Values, peak: Values, half: Values, widths: Values) -> Values:
    """The box around a bead's centre of mass, less its own background. NaN beyond the edge."""
    core = _box(peak, np.ceil(widths).astype(int))
    bright = (smooth[core] - smooth[*peak] / 2).clip(0)
    centre = np.add(ndimage.center_of_mass(bright), [span.start for span in core])
    wide = _box(peak, half + np.ceil(widths).astype(int))
    corner = centre - half - [span.start for span in wide]
    bead = ndimage.affine_transform(
        values[wide], np.ones(values.ndim), corner, tuple(2 * half + 1), mode="nearest"
    )
    places = np.ix_(*(np.arange(-n, n + 1) for n in half))
    for place, at, size in zip(places, centre, values.shape, strict=True):
        bead = np.where(np.abs(place + at - (size - 1) / 2) <= size / 2, bead, np.nan)
    rim = np.ones(bead.shape, bool)
    rim[(slice(None),) * (bead.ndim - 2) + (slice(1, -1),) * min(2, bead.ndim)] = False
    known = bead[rim & np.isfinite(bead)]
    return np.asarray(bead - (np.median(known) if known.size else 0))
