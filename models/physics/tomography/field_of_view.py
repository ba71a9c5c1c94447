"""Whether a sample reaches beyond the square that is asked for, or beyond the detector."""

from typing import NamedTuple

import numpy as np

from models.common.shapes import Values
from models.physics.rotation_axis import filled

_WIDTH_RANGE = (1.15, 2.0)
"""Of a cut-off sample over the field of view. Material further out adds little but a level."""
_LEVEL_STD = 0.15
"""Of the mean attenuation that the outermost rays would give the field, were it all inside."""
_FAINT, _LEAST_CELLS = 0.05, 16  # Air reads less than that share of the thickest part.
_LEAST_SPAN = np.radians(150)
"""Views over less see too few of the square's sides to tell whether a scene ends there."""
_STRAY_SHARE = 0.01  # Of the rays. Noise and bad samples put fewer in shadow.


class Extent(NamedTuple):
    """In pixels."""

    radius: float
    level_std: float = 0.0
    """Above zero if the detector misses part of the sample, which leaves the level uncertain."""


def extent_of(sinogram: Values, offsets: Values, directions: Values, size: int) -> Extent | None:
    """None if the square holds the sample. Each cell's ray passes the axis at its offset."""
    if len(offsets) < _LEAST_CELLS or (shadow := _shadow(sinogram)) is None:
        return None
    cos, sin = np.abs(np.cos(directions)), np.abs(np.sin(directions))
    distances, half = np.broadcast_to(np.abs(offsets), shadow.shape), size / 2
    depths = half * (cos + sin) - distances
    chords = (
        size / np.maximum(cos, sin) * (depths / (size * np.minimum(cos, sin) + 1e-9)).clip(0, 1)
    )
    reach, dark = float(distances.max()), shadow > 0
    outermost = distances >= reach - 0.75 * np.abs(np.diff(offsets)).min()
    if (missing := depths < -1).any():
        if dark[missing].sum() < 3 + _STRAY_SHARE * dark[missing].size / 4:
            return None
    elif np.ptp(directions.mean(axis=1)) < _LEAST_SPAN or not _leaves_square(
        shadow[outermost], chords[outermost], size
    ):
        return None
    if dark[outermost].mean() < 5 * _STRAY_SHARE:
        return Extent(float(distances[:, dark.mean(axis=0) > _STRAY_SHARE].max(initial=0)) + 2)
    # The cylinder whose shadow falls as far from its middle to the detector's edge.
    edges = np.where(outermost, shadow, 0).max(axis=1)
    middles = np.quantile(shadow, 0.75, axis=1)
    fall = np.quantile((edges / np.maximum(middles, 1e-30)).clip(max=1), 0.9)
    width = np.clip(1.1 / np.sqrt(max(1 - fall**2, 1e-6)), *_WIDTH_RANGE)
    radius = reach * width if reach > 0.8 * half else 0.0
    return Extent(float(radius), _LEVEL_STD * float(edges.mean()) / (2 * reach))


def _shadow(sinogram: Values) -> Values | None:
    """With zero for air. None if it is not that of matter, which is positive."""
    rows = np.isfinite(sinogram).mean(axis=1) > 0.5
    if not rows.all() or not np.nanmax(sinogram) > 0:
        return None
    if not np.isfinite(sinogram).all():
        sinogram = np.array([filled(row) for row in sinogram])
    noise = 0.6 * float(np.median(np.abs(np.diff(sinogram[:: 1 + len(sinogram) // 64], 2))))
    least = max(3 * noise, _FAINT * float(np.quantile(sinogram, 0.95)))
    return None if np.mean(sinogram < -least) > 0.05 else np.where(sinogram > least, sinogram, 0)


def _leaves_square(shadows: Values, chords: Values, size: int) -> bool:
    """From the outermost rays, where none misses the square."""
    long, short = chords >= min(size, 0.9 * chords.max()), chords <= 1.2 * chords.min()
    if np.mean(shadows[long] > 0) < 0.1:
        return False
    if chords[long].mean() < 1.2 * chords[short].mean() or np.mean(shadows > 0) < 0.9:
        return True
    # A scene that just fills the square, as a simulated one may, darkens them by their length.
    return bool(
        shadows[short].mean() / shadows[long].mean()
        > np.sqrt(chords[short].mean() / chords[long].mean())
    )
