"""What neighbouring samples of k-space say about each other, wherever they lie.

The scene fills no more than its grid, so k-space is band-limited: two samples that lie d cells
apart are correlated by sinc(d). All places here are in cells of the Cartesian grid.
"""

import numpy as np
from scipy.spatial import KDTree

from models.common.shapes import Shape, Values

_GROUPS, _GROUP_SIZE = 200, 32
_MOST_LEAKAGE = 1e-6  # Of the signal's power, in a combination that counts as noise.
_MOST_SEARCHED = 1 << 21
_NEIGHBOURS, _BINS_PER_CELL = {2: 32, 3: 64}, {2: 2.0, 3: 1.5}
_RIDGE, _MOST_VARIANCE = 1e-3, 0.1  # Of the signal's power, in an interpolated sample.
_POINTS_AT_ONCE = 512


def _correlation(first: Values, second: Values) -> Values:
    return np.asarray(np.sinc(first[..., :, None, :] - second[..., None, :, :]).prod(axis=-1))


def pure_noise(places: Values, samples: Values) -> Values:
    """Combinations of close samples in which any scene cancels, with the std of one sample.

    `samples` is (coil, sample). Empty unless the trajectory is oversampled somewhere.
    """
    places, samples = places[:_MOST_SEARCHED], samples[:, :_MOST_SEARCHED]
    if len(places) < _GROUP_SIZE:
        return np.empty(0, complex)
    seeds = np.random.default_rng(0).choice(len(places), min(_GROUPS, len(places)), replace=False)
    groups = KDTree(places).query(places[seeds], _GROUP_SIZE)[1]
    powers, vectors = np.linalg.eigh(_correlation(places[groups], places[groups]))
    combined = np.einsum("cgs,gsv->cgv", samples[:, groups], vectors)
    return np.asarray(combined[:, powers < _MOST_LEAKAGE].ravel())


def central_grid(places: Values, samples: Values, shape: Shape, side: int) -> Values:
    """(coil, *shape): Cartesian k-space within `side` of the centre, and NaN where unknown."""
    ndim, kspace = len(shape), np.full((len(samples), *shape), np.nan, np.complex64)
    near = np.flatnonzero(np.abs(places).max(axis=1) < side / 2 + 3)
    # Where spokes crowd, a point's nearest samples would otherwise all lie on one side of it.
    bins = np.rint(places[near] * _BINS_PER_CELL[ndim])
    near = near[np.unique(bins, axis=0, return_index=True)[1]]
    if len(near) < _NEIGHBOURS[ndim]:
        return kspace
    sides = np.minimum(shape, side)
    wanted, tree = np.argwhere(np.ones(sides)) - sides // 2, KDTree(places[near])
    for points in np.array_split(wanted, 1 + len(wanted) // _POINTS_AT_ONCE):
        around = near[tree.query(points, _NEIGHBOURS[ndim])[1]]
        between = _correlation(places[around], places[around])
        toward = _correlation(places[around], points[:, None])
        weights = np.linalg.solve(between + _RIDGE * np.eye(around.shape[1]), toward)
        known = 1 - (weights * toward).sum(axis=(1, 2)) < _MOST_VARIANCE
        values = np.einsum("cpn,pn->cp", samples[:, around], weights[..., 0])
        kspace[:, *(points[known] + np.array(shape) // 2).T] = values[:, known]
    return kspace
