"""Gaussian draws, brought within bounds without moving their mean."""

import numpy as np
from scipy.special import ndtr

from models.common.shapes import Values
from models.specs.priors import Bounds

_CENTRES = np.linspace(-8, 6, 1401)
_CLIPPED_MEANS = _CENTRES * ndtr(_CENTRES) + np.exp(-(_CENTRES**2) / 2) / np.sqrt(2 * np.pi)
"""Of max(0, centre + z), for a standard normal z."""


def within_bounds(draws: Values, mean: Values, std: Values, bounds: Bounds) -> Values:
    """Clipping alone would add light to every dark pixel, and so to the sum over any region.

    Here each pixel's draws first move towards its nearer bound, by what clipping gives back.
    """
    above, below = mean - bounds.low, bounds.high - mean
    room = np.minimum(above, below) / std.clip(1e-300)
    near = room < _CLIPPED_MEANS[-1]
    shift = np.zeros_like(room)
    shift[near] = np.interp(room[near], _CLIPPED_MEANS, _CENTRES) - room[near]
    return np.asarray(draws + np.where(above <= below, shift, -shift) * std).clip(*bounds)
