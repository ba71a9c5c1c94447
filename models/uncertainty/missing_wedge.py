"""The doubt that a limited range of angles leaves.

A mode smears the edges that no ray grazes, so its own activity says least where its error is
greatest. Instead the scene is taken to have as much detail in the missing directions as in the
measured ones, and that power goes where the mode is undecided.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from models.specs.arrays import Values

# An edge within the first angle of some ray is seen, and one beyond the second is not.
_SEEN_DEGREES = (6.0, 21.0)
_SLOPE_SHARE, _MOVED_SHARE = 0.3, 0.8
_FULL_EFFECT_WEDGE = 0.2


def unseen_directions(angles: Values) -> Values:
    """For each whole degree of an edge's normal: 0 if some ray grazes it, up to 1 if none does."""
    apart = np.abs((np.arange(180)[:, None] - np.degrees(angles) + 90) % 180 - 90).min(axis=1)
    return np.asarray(np.interp(apart, _SEEN_DEGREES, (0, 1)))


def wedge_variance(mode: Values, unseen: Values, invented: Values, turned_power: float) -> Values:
    """Replaces `invented`. `turned_power` is its mean for the mode turned by a right angle."""
    width = max(1.0, len(mode) / 128)
    down, right = np.gradient(gaussian_filter(mode, width))
    normal = np.rint(np.degrees(np.arctan2(-down, right))).astype(int) % 180
    slopes = gaussian_filter(unseen[normal] * np.hypot(down, right), 2 * width)
    # A value between 0 and a top, with a known mean, varies by this much at most (Bhatia-Davis).
    top = max(float(np.quantile(mode, 0.95)), float(mode.max()) / 4)
    level = mode.clip(0, top)
    room = gaussian_filter(level * (top - level), width)
    where = _SLOPE_SHARE * _mean_one(slopes) + (1 - _SLOPE_SHARE) * _mean_one(room)
    moved = _MOVED_SHARE * min(1.0, float(unseen.mean()) / _FULL_EFFECT_WEDGE)
    power = float(invented.mean())
    spread = max(0.0, turned_power - power) + moved * power
    return np.asarray((1 - moved) * invented + spread * where)


def _mean_one(values: Values) -> Values:
    mean = float(values.mean())
    return values / mean if mean > 0 else np.ones_like(values)
