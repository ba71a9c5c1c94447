"""Where the rotation axis lies on the detector, read from a sinogram."""

import numpy as np
from scipy.signal import fftconvolve

from models.specs.arrays import Values

_EDGE_CELLS = 3
_TRUNCATED_SHARE = 0.1  # Edges above this share of the peak are not air.
_MAX_AMPLIFICATION = 30.0  # Of each view's error, in the fitted axis.


def find_axis(sinogram: Values, angles: Values, *, fan: bool) -> float | None:
    """The cell index, or None if these views cannot tell."""
    rows = np.isfinite(sinogram).mean(axis=1) > 0.5
    if rows.sum() < 2 or sinogram.shape[1] < 2 * _EDGE_CELLS:
        return None
    sinogram, angles = np.array([filled(row) for row in sinogram[rows]]), angles[rows]
    if not np.ptp(sinogram):
        return float(sinogram.shape[1] - 1) / 2
    edges = np.c_[sinogram[:, :_EDGE_CELLS], sinogram[:, -_EDGE_CELLS:]]
    air = float(np.median(edges))
    if np.abs(edges.mean(axis=0)).max() > _TRUNCATED_SHARE * np.abs(sinogram).max():
        mirrored = _from_opposite_views(sinogram, angles)
        if mirrored is not None:
            return mirrored
    return _from_centre_of_mass(sinogram - air, angles, fan=fan)


def filled(row: Values) -> Values:
    """The row with its gaps interpolated."""
    known = np.flatnonzero(np.isfinite(row))
    return np.asarray(np.interp(np.arange(len(row)), known, row[known]))


def _from_centre_of_mass(sinogram: Values, angles: Values, *, fan: bool) -> float | None:
    """The object's centre of mass circles the axis. In a fan its path has an overtone."""
    mass = sinogram.sum(axis=1)
    harmonics = (1, 2) if fan and np.ptp(angles) > np.pi else (1,)
    waves = [wave(k * angles) for k in harmonics for wave in (np.cos, np.sin)]
    design = np.column_stack([np.ones_like(angles), *waves])
    if np.linalg.matrix_rank(design) < design.shape[1] or np.any(mass * mass.mean() <= 0):
        return None
    weights = np.linalg.pinv(design)[0]
    if np.abs(weights).sum() > _MAX_AMPLIFICATION:
        return None
    return float(weights @ (sinogram @ np.arange(sinogram.shape[1]) / mass))


def _from_opposite_views(sinogram: Values, angles: Values) -> float | None:
    """Opposite views mirror each other about the axis, even if the object overfills them."""
    apart = np.abs(np.angle(-np.exp(1j * (angles[:, None] - angles))))
    if apart.min() > 2.5 * np.median(np.abs(np.diff(np.sort(angles)))):
        return None
    first, second = (sinogram[index] for index in np.nonzero(apart <= apart.min() + 1e-6))
    ones = np.ones_like(first)

    def overlap(a: Values, b: Values) -> Values:
        """Entry s sums a[i] b[s − i], which pairs the cells that mirror about s / 2."""
        return np.asarray(fftconvolve(a, b, axes=1).sum(axis=0))

    difference = overlap(first**2, ones) + overlap(ones, second**2) - 2 * overlap(first, second)
    cost = difference / overlap(ones, ones)
    quarter = max(1, len(cost) // 4)
    best = quarter + int(np.argmin(cost[quarter:-quarter]))
    left, middle, right = cost[best - 1 : best + 2]
    curvature = left - 2 * middle + right
    return (best + (float((left - right) / (2 * curvature)) if curvature > 0 else 0.0)) / 2
