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
        return Moments(mean, solved, 0.0, np.empty((len(mean), 0)))
    draws = np.hstack(
        [functionals.of(posterior.sample(min(batch, count - n))) for n in range(0, count, batch)]
    )
    variance = draws.var(axis=1, ddof=1)
    if solved is not None:
        variance[~drawn] = solved
    return Moments(mean, variance, (2 * (count - 1)) ** -0.5, draws)


def _solved_variances(posterior: Joint, rows: csr_array, batch: int) -> Values | None:
    if not (posterior.covariance_times and rows.shape[0]):
        return None
    scene, variances = posterior.mean, np.zeros(rows.shape[0])
    # A magnitude varies as the component along the mean's phase.
    phase = np.exp(1j * np.angle(scene)) if np.iscomplexobj(scene) else 1.0
    groups = _far_apart(rows, scene.shape, posterior.error_reach)
    for start in range(0, len(groups), batch):
        chosen = groups[start : start + batch]
        weights = np.stack([rows[group].sum(0).reshape(scene.shape) for group in chosen]) * phase
        products = (np.conj(phase) * posterior.covariance_times(weights)).real
        for group, product in zip(chosen, products, strict=True):
            variances[group] = rows[group] @ product.ravel()
    return variances.clip(0)


def _far_apart(rows: csr_array, shape: tuple[int, ...], reach: int | None) -> list[list[int]]:
    """Groups of rows whose errors are independent, so that one solve serves a whole group."""
    if reach is None:
        return [[number] for number in range(rows.shape[0])]
    groups: list[tuple[list[int], Values]] = []
    cells = [-(-n // _CELL) for n in shape]
    for number, indices in enumerate(np.split(rows.indices, rows.indptr[1:-1])):
        own = np.zeros(cells, bool)
        own[tuple(places // _CELL for places in np.unravel_index(indices, shape))] = True
        group = next((one for one in groups if not (one[1] & own).any()), None)
        if group is None:
            groups.append(group := ([], np.zeros(cells, bool)))
        group[0].append(number)
        group[1][maximum_filter(own, 2 * -(-reach // _CELL) + 1, mode="wrap")] = True
    return [numbers for numbers, _ in groups]
