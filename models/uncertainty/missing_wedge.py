"""The variance that a limited range of angles leaves.

A mode smears the edges that no ray grazes, so its own coefficients say least where its error is
greatest. Instead the scene is taken to have as much detail in the missing directions as in the
measured ones, and that power goes where the mode is undecided.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from models.common.shapes import Values

# Chosen on limited-angle scans of discs and of a chest, other than those of the benchmarks.
_SLOPE_SHARE = 0.3
"""Of the power that goes to smeared edges. The rest goes to values between the two extremes."""
_MOVED_SHARE, _FULL_EFFECT_WEDGE = 0.8, 0.2
"""Of the bias that is placed anew, once the wedge is that share of all directions."""


def wedge_variance(mode: Values, unseen: Values, bias: Values, turned_power: float) -> Values:
    """Replaces `bias`. `turned_power` is its mean for the mode turned by a right angle."""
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
    power = float(bias.mean())
    spread = max(0.0, turned_power - power) + moved * power
    return np.asarray((1 - moved) * bias + spread * where)


def _mean_one(values: Values) -> Values:
    mean = float(values.mean())
    return values / mean if mean > 0 else np.ones_like(values)
