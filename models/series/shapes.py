"""Links between curves that have nearly the same shape, however bright each is."""

from itertools import pairwise

import numpy as np

from models.common.shapes import Values
from models.series.links import LIKENESSES, Links, pooled, scaled, steps, unbroken, with_jumps

_COMPONENTS = 2  # As many as a phasor has. The others are mostly noise.
_JUMP = 3.5  # In stds.


def shape_links(
    curves: Values, variances: Values, joined: int, basis: Values, *, has_baseline: bool
) -> list[Values]:
    """With the likeness that has the least risk by Stein's estimate.

    The curves lie along the last axis, with no gaps. `basis` spans all that they can be.
    """
    shapes, noises = _shapes(curves, variances, basis, has_baseline)

    def excess(links: Links, axis: int) -> Values:
        step, variance = steps(shapes, 1 / noises, noises, links, axis)
        return np.asarray(np.max(step**2 / variance, axis=-1, keepdims=True) / _JUMP**2)

    def risk(links: Links) -> float:
        means, totals = pooled(shapes, 1 / noises, links)
        return float(np.sum(((shapes - means) ** 2 + 2 / totals) / noises))

    intact = unbroken((*curves.shape[:-1], 1), joined)
    best, least = scaled(intact, 0), 2.0 * shapes.size
    for before, likeness in pairwise(LIKENESSES):
        intact = with_jumps(intact, before, excess)
        if (found := risk(links := scaled(intact, likeness))) >= least:
            break
        best, least = links, found
    return best


def _shapes(
    curves: Values, variances: Values, basis: Values, has_baseline: bool
) -> tuple[Values, Values]:
    """The principal ways in which they differ from the mean curve, over their brightness."""
    rows, noises = (one.reshape(-1, curves.shape[-1]) for one in (curves, variances))
    mean, stds = rows.mean(0, dtype=float), np.sqrt(noises.mean(0, dtype=float))
    common = np.column_stack([*[np.ones_like(mean)] * has_baseline, mean])
    count = common.shape[1]
    directions = np.linalg.qr(np.column_stack([common, basis]) / stds[:, None]).Q / stds[:, None]
    bright, others = directions[:, count - 1], directions[:, count:]
    amounts = rows @ bright * np.sign(mean @ bright)
    amounts = np.maximum(amounts, np.sqrt(noises @ bright**2))[:, None]
    scores = rows @ others
    leading = others @ np.linalg.eigh(scores.T @ scores)[1][:, -_COMPONENTS:]
    shape = (*curves.shape[:-1], -1)
    return (rows @ leading / amounts).reshape(shape), (noises @ leading**2 / amounts**2).reshape(
        shape
    )
