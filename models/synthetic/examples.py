"""Made-up scenes and instruments."""

import numpy as np
from scipy.ndimage import gaussian_filter

from models.common.shapes import Values

_OVERSAMPLING = 2
_LEAST_RADIUS, _GREATEST_RADIUS = 3.0, 50.0
_LAYERS = 5


def dead_leaves(size: int, random: np.random.Generator) -> Values:
    """Shaded discs that hide each other, as objects do in a photograph. From 0 to 1."""
    side = size * _OVERSAMPLING
    canvas = np.full((side, side), 0.5)
    covered = 0.0
    while covered < _LAYERS * (size + _GREATEST_RADIUS) ** 2:
        # A density of r⁻² gives every octave of sizes some of the area.
        radius = 1 / random.uniform(1 / _GREATEST_RADIUS, 1 / _LEAST_RADIUS)
        covered += np.pi * radius**2
        radius *= _OVERSAMPLING
        centre = random.uniform(-0.1 * side, 1.1 * side, 2)
        box = tuple(
            slice(*np.clip([c - radius, c + radius + 1], 0, side).astype(int)) for c in centre
        )
        y, x = ((grid - c) / radius for grid, c in zip(np.ogrid[box], centre, strict=True))
        level, tilt = random.uniform(0.15, 0.85), random.uniform(-0.1, 0.1, 2)
        np.copyto(canvas[box], level + tilt[0] * y + tilt[1] * x, where=x**2 + y**2 <= 1)
    return np.asarray(canvas.reshape(size, _OVERSAMPLING, size, _OVERSAMPLING).mean(axis=(1, 3)))


def shake_psf(size: int) -> Values:
    """The curved path of a shaken camera."""
    time = np.linspace(-1, 1, 1000)
    path = np.stack([np.sin(3.5 * time) * (0.6 + 0.3 * time), time])
    density = np.histogramdd(path.T, bins=size, range=[(-1.3, 1.3)] * 2)[0]
    psf = gaussian_filter(density, 0.5)
    return np.asarray(psf / psf.sum())
