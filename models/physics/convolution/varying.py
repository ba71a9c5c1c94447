"""A PSF that changes over the field: a grid of them, between which it is interpolated."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Shape, Values

Positions = tuple[Sequence[float], ...]
"""For each axis of the measurement, the samples at which the grid's PSFs hold, rising."""
_NODES, _BEADS_PER_TERM = 5, 2


def interpolation(nodes: Sequence[float], places: Values) -> Values:
    """(node, place): the linear weights. Beyond the last node, its PSF holds."""
    return np.array([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))])


def interpolated(values: Values, positions: Positions, places: Sequence[Values]) -> Values:
    """`values` have the grid's axes first, which become those of `places`."""
    for axis, (nodes, wanted) in enumerate(zip(positions, places, strict=True)):
        weights = interpolation(nodes, wanted if len(nodes) > 1 else wanted[:1])
        values = np.moveaxis(np.tensordot(weights, values, (0, axis)), 0, axis)
    return values


def fitted_over_field(
    mean: Values, beads: Sequence[Values], places: Values, shape: Shape, field: str
) -> tuple[Values, Positions]:
    """Each sample of the PSF as a polynomial over the last two axes: quadratic, given the beads.

    `beads` are NaN beyond the picture's edge, where the mean stands in.
    """
    middle, across = tuple(n // 2 for n in mean.shape), min(2, len(shape))
    whole = np.array([np.where(np.isnan(b), mean * b[middle] / mean[middle], b) for b in beads])
    rows = (whole * (mean > 0)).reshape(len(beads), -1)
    lights = rows.sum(1, keepdims=True)
    half = (np.array(shape[-across:]) - 1) / 2
    own = places[:, -across:] / half - 1
    degree = 2 if len(beads) >= _BEADS_PER_TERM * _terms(own, 2).shape[1] else 1
    if len(beads) < (least := _BEADS_PER_TERM * (across + 1)):
        raise InputError(
            "no_beads",
            f"{field}: {len(beads)} of its beads can be used, and a PSF that varies takes {least}, "
            "spread over the field.",
        )
    factors = np.linalg.lstsq(_terms(own, degree) * lights, rows, rcond=1e-3)[0]
    # Only as far out as there are beads.
    nodes = np.linspace(own.min(0), np.maximum(own.max(0), own.min(0) + 1e-3), _NODES).T
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, across)
    psfs = (_terms(grid, degree) @ factors).clip(0)
    listed = ((nodes + 1) * half[:, None]).tolist()
    positions = ((0.0,),) * (len(shape) - across) + tuple(map(tuple, listed))
    return (psfs / psfs.sum(1, keepdims=True)).reshape(*map(len, positions), *mean.shape), positions


def _terms(places: Values, degree: int) -> Values:
    with_one = np.c_[np.ones(len(places)), places].T
    products = combinations_with_replacement(with_one, degree)
    return np.array([np.prod(factors, axis=0) for factors in products]).T
