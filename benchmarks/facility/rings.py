"""The rings of a velocity map, measured alike on both sides of a comparison."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.signal import find_peaks

from benchmarks.timing import Array

_STEP, _SMOOTHING = 0.05, 1.0  # Pixels.


def ring_radii(section: Array, row: float, column: float) -> Array:
    """The peaks of the distribution of speeds, the most prominent first."""
    radii, angles = np.arange(0, min(row, column), _STEP)[:, None], np.linspace(0, 2 * np.pi, 720)
    x, y = radii * np.sin(angles), radii * np.cos(angles)
    polar = map_coordinates(section, [row + y, column + x], order=1)
    speeds = gaussian_filter1d((polar * radii * np.abs(x)).sum(axis=1), _SMOOTHING / _STEP)
    peaks, found = find_peaks(speeds, prominence=0)
    return np.asarray(_STEP * peaks[np.argsort(-found["prominences"])])
