"""The mean and the variance of linear functionals of a posterior."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from models.specs.arrays import Values

_LEAST_DRAWS, _MOST_DRAWS = 64, 1000
"""They give a std to 9% and to 2%."""
_DRAWN_VALUES = 1 << 20
"""Between those counts, a small problem draws about as long as it took to solve."""
_BATCH_VALUES = 1 << 24


class Joint(Protocol):
    """What is asked of a `Posterior`."""

    mean: Values
    covariance_times: Callable[[Values], Values] | None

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


def functional_moments(posterior: Joint, functionals: Functionals) -> Moments:
    scene = posterior.mean
    mean, batch = functionals.of(scene[None])[:, 0], max(1, _BATCH_VALUES // scene.size)
    if posterior.covariance_times:
        # A magnitude varies as the component along the mean's phase.
        phase = np.exp(1j * np.angle(scene)) if np.iscomplexobj(scene) else 1.0
        variances = []
        for start in range(0, len(mean), batch):
            rows = (functionals.factors[start : start + batch] @ functionals.areas).toarray()
            weights = rows.reshape(-1, *scene.shape) * phase
            products = (weights.conj() * posterior.covariance_times(weights)).real
            variances.append(products.reshape(len(rows), -1).sum(axis=1))
        return Moments(mean, np.concatenate(variances).clip(0), 0.0)
    count = min(_MOST_DRAWS, max(_LEAST_DRAWS, _DRAWN_VALUES // scene.size))
    values = [
        functionals.of(posterior.sample(min(batch, count - n))) for n in range(0, count, batch)
    ]
    return Moments(mean, np.hstack(values).var(axis=1, ddof=1), (2 * (count - 1)) ** -0.5)
