"""A random walk from slice to slice, as links between neighbours.

A link is a number from 0 to 1, and a slice counts for another by the product of the links between
them. The weighted mean is then the walk's posterior mean, its precision is the sum of the weights,
and the errors of two slices correlate by that same product. A link of 0 is a jump.

The joined axes come first. Links have an array for each, which is one shorter along that axis.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from models.common.shapes import Values

Links = Sequence[Values]
LIKENESSES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 1.0)
"""The values that a link may have where there is no jump."""


def scaled(links: Links, likeness: float) -> list[Values]:
    return [one * np.float32(likeness) for one in links]


def summed(values: Values, links: Links) -> Values:
    """Each slice with all others, by their weights. Its own weight is 1."""
    orders = [range(len(links)), range(len(links))[::-1]][: len(links)]
    # Around a jump, the way along a row and then a column differs from the reverse.
    return np.asarray(sum(_summed_along(values, links, axes) for axes in orders) / len(orders))


def pooled(values: Values, weights: Values, links: Links) -> tuple[Values, Values]:
    """The weighted means, and the sums of their weights."""
    total = summed(weights, links)
    return summed(values * weights, links) / total, total


def steps(
    values: Values, weights: Values, variances: Values, links: Links, axis: int
) -> tuple[Values, Values]:
    """At each link along that axis: the mean after it less the mean before, and its variance.

    That includes the walk's own steps, so a steady slope does not pass for a jump.
    """
    others = [other for other in range(len(links)) if other != axis]

    def sides(terms: Values) -> Values:
        before, after = _running(_summed_along(terms, links, others), links[axis], axis)
        return np.stack([np.delete(before, -1, axis), np.delete(after, 0, axis)])

    totals = sides(weights)
    means = sides(values * weights) / totals
    noises = sides(variances * weights**2) / totals**2
    return means[1] - means[0], noises.sum(0)


def with_jumps(
    intact: Links, likeness: float, excess: Callable[[Links, int], Values]
) -> list[Values]:
    """Cut where `excess(links, axis)` passes 1. Of several links that see one jump, the nearest."""
    links, cut = scaled(intact, likeness), []
    for axis, own in enumerate(intact):
        scores = excess(links, axis) * own
        is_nearest = scores >= maximum_filter1d(scores, 3, axis) if likeness else True
        cut.append(own * ~((scores > 1) & is_nearest))
    return cut


def correlated(errors: Values, links: Links) -> Values:
    """Independent errors, mixed so that they correlate as the links say. They keep their size."""
    mixed = errors.copy()
    for axis, own in enumerate(links):
        rows, along = np.moveaxis(mixed, axis, 0), np.moveaxis(own, axis, 0)
        for index, link in enumerate(along):
            rows[index + 1] = link * rows[index] + np.sqrt(1 - link**2) * rows[index + 1]
    return mixed


def _summed_along(values: Values, links: Links, axes: Sequence[int]) -> Values:
    for axis in axes:
        before, after = _running(values, links[axis], axis)
        values = before + after - values
    return values


def _running(values: Values, links: Values, axis: int) -> tuple[Values, Values]:
    """The sums over each slice and those before it, and over it and those after it."""
    before, after, along = values.copy(), values.copy(), np.moveaxis(links, axis, 0)
    forward, backward = np.moveaxis(before, axis, 0), np.moveaxis(after, axis, 0)
    for index in range(len(along)):
        forward[index + 1] += along[index] * forward[index]
        backward[-index - 2] += along[-index - 1] * backward[-index - 1]
    return before, after


def unbroken(shape: tuple[int, ...], joined: int) -> list[Values]:
    """For an array of that shape, whose first axes are joined."""
    return [
        np.ones([n - (a == axis) for a, n in enumerate(shape)], np.float32)
        for axis in range(joined)
    ]
