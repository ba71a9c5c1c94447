"""The mean and the variance of linear functionals of a posterior."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.sparse import csr_array

from models.common.shapes import Values

_LEAST_DRAWS, _MOST_DRAWS = 64, 1000
"""They give a std to 9% and to 2%."""
_DRAWN_VALUES = 1 << 20
"""Between those counts, a small problem draws about as long as it took to solve."""
_STACK_VALUES = 1 << 22  # Over all slices, so that a long series takes fewer of each.
_BATCH_VALUES = 1 << 24
_MOST_EXACT_SOLVES, _SHARED_SOLVES, _MOST_SHARED_ERROR = 100, 32, 0.05
_CELL = 8  # Pixels. Distances are judged on so coarse a grid.


class Joint(Protocol):
    """What is asked of a `Posterior`."""

    mean: Values
    covariance_times: Callable[[Values], Values] | None
    error_reach: int | None

    def sample(self, count: int) -> Values: ...


class Functionals(NamedTuple):
    """The rows of `factors @ areas`. As two matrices, a shared background is stored once."""

    areas: csr_array
    """A row of weights for each area, over the flattened scene."""
    factors: csr_array

    def of(self, scenes: Values) -> Values:
        """A row for each functional and a column for each scene. Complex ones give magnitudes."""
        flat = scenes.reshape(len(scenes), -1)
        return np.asarray(
            self.factors @ (self.areas @ (abs(flat) if flat.dtype.kind == "c" else flat).T)
        )


class Moments(NamedTuple):
    mean: Values
    variance: Values
    std_error: float
    """The relative Monte Carlo error of each std, or 0 if they are exact."""
    draws: Values
    """A row for each functional. It has no columns unless draws were needed."""


def draws_for_moments(scene_size: int, slices: int = 1) -> int:
    most = min(_MOST_DRAWS, _DRAWN_VALUES // scene_size, _STACK_VALUES // (scene_size * slices))
    return max(_LEAST_DRAWS, most)


def functional_moments(
    posterior: Joint, functionals: Functionals, count: int = 0, drawn: Values | None = None
) -> Moments:
    """`drawn` marks the functionals whose joint draws are wanted, and `count` is how many."""
    scene = posterior.mean
    mean, batch = functionals.of(scene[None])[:, 0], max(1, _BATCH_VALUES // scene.size)
    count = count or draws_for_moments(scene.size)
    drawn = np.zeros(len(mean), bool) if drawn is None else drawn
    solved = _solved_variances(posterior, functionals.factors[~drawn] @ functionals.areas, batch)
    if solved is not None and not drawn.any():
        return Moments(mean, *solved, np.empty((len(mean), 0)))
    draws = np.hstack(
        [functionals.of(posterior.sample(min(batch, count - n))) for n in range(0, count, batch)]
    )
    variance = draws.var(axis=1, ddof=1)
    if solved is not None:
        variance[~drawn] = solved[0]
    return Moments(mean, variance, (2 * (count - 1)) ** -0.5, draws)


def _solved_variances(posterior: Joint, rows: csr_array, batch: int) -> tuple[Values, float] | None:
    """Also the relative error of their roots."""
    if not (posterior.covariance_times and rows.shape[0]):
        return None
    shape = posterior.mean.shape
    groups = _far_apart(rows, shape, posterior.error_reach, _MOST_EXACT_SOLVES)
    if groups is None:
        # With random signs, what the others in a group add is zero on average (Bekas et al. 2007).
        groups, random = _spread_out(rows, shape), np.random.default_rng(0)
        signs = random.choice([-1.0, 1.0], (2, rows.shape[0]))
        one, other = (_probed(posterior, rows, groups[:1], s, batch)[groups[0]] for s in signs)
        error = float(np.sqrt(np.mean(((one - other) / (one + other + 1e-300)) ** 2) / 2))
        if error < _MOST_SHARED_ERROR:
            variances = _probed(posterior, rows, groups[1:], signs[0], batch)
            variances[groups[0]] = one
            if (variances > 0)[np.diff(rows.indptr) > 0].all():
                return variances, error
        groups = _far_apart(rows, shape, posterior.error_reach, rows.shape[0])
        assert groups
    return _probed(posterior, rows, groups, np.ones(rows.shape[0]), batch), 0.0


def _probed(
    posterior: Joint, rows: csr_array, groups: list[list[int]], signs: Values, batch: int
) -> Values:
    """The variances of the groups' rows, from one solve for each group."""
    assert posterior.covariance_times
    scene, variances = posterior.mean, np.zeros(rows.shape[0])
    # A magnitude varies as the component along the mean's phase.
    phase = np.exp(1j * np.angle(scene)) if np.iscomplexobj(scene) else 1.0
    for start in range(0, len(groups), batch):
        chosen = groups[start : start + batch]
        weights = np.stack([(signs[g] @ rows[g]).reshape(scene.shape) for g in chosen]) * phase
        products = (np.conj(phase) * posterior.covariance_times(weights)).real
        for group, product in zip(chosen, products, strict=True):
            variances[group] = signs[group] * (rows[group] @ product.ravel())
    return variances.clip(0)


def _spread_out(rows: csr_array, shape: tuple[int, ...]) -> list[list[int]]:
    """Each row joins the group whose nearest member is furthest from it."""
    sizes = abs(rows)
    places = np.transpose(np.unravel_index(sizes.indices, shape)) * sizes.data[:, None]
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(sizes.indptr))
    sums = np.column_stack([np.bincount(owners, axis, rows.shape[0]) for axis in places.T])
    middles = sums / sizes.sum(1).clip(1e-300)[:, None]
    nearest = np.full((len(middles), _SHARED_SOLVES), np.inf)
    groups: list[list[int]] = [[] for _ in range(_SHARED_SOLVES)]
    for number, middle in enumerate(middles):
        groups[best := int(nearest[number].argmax())].append(number)
        nearest[:, best] = np.minimum(nearest[:, best], np.square(middles - middle).sum(1))
    return sorted(filter(None, groups), key=len, reverse=True)


def _far_apart(
    rows: csr_array, shape: tuple[int, ...], reach: int | None, most: int
) -> list[list[int]] | None:
    """Groups of rows whose errors are independent, unless that takes more than `most` of them."""
    if reach is None:
        return [[number] for number in range(rows.shape[0])] if rows.shape[0] <= most else None
    groups: list[tuple[list[int], Values]] = []
    cells = [-(-n // _CELL) for n in shape]
    for number, indices in enumerate(np.split(rows.indices, rows.indptr[1:-1])):
        own = np.zeros(cells, bool)
        own[tuple(places // _CELL for places in np.unravel_index(indices, shape))] = True
        group = next((one for one in groups if not (one[1] & own).any()), None)
        if group is None:
            if len(groups) == most:
                return None
            groups.append(group := ([], np.zeros(cells, bool)))
        group[0].append(number)
        group[1][maximum_filter(own, 2 * -(-reach // _CELL) + 1, mode="wrap")] = True
    return [numbers for numbers, _ in groups]
