"""A PSF that changes over the field: a grid of them, between which it is interpolated."""

from collections.abc import Sequence

import numpy as np

from models.common.shapes import Values

Positions = tuple[Sequence[float], ...]
"""For each axis of the measurement, the samples at which the grid's PSFs hold, rising."""


def interpolation(nodes: Sequence[float], places: Values) -> Values:
    """(node, place): the linear weights. Beyond the last node, its PSF holds."""
    return np.array([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))])


def interpolated(values: Values, positions: Positions, places: Sequence[Values]) -> Values:
    """`values` have the grid's axes first, which become those of `places`."""
    for axis, (nodes, wanted) in enumerate(zip(positions, places, strict=True)):
        weights = interpolation(nodes, wanted if len(nodes) > 1 else wanted[:1])
        values = np.moveaxis(np.tensordot(weights, values, (0, axis)), 0, axis)
    return values
