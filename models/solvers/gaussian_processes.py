"""The posterior of a small problem, averaged over Gaussian processes by their evidence."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from models.common.shapes import Shape, Values

_MATERN = ((1.0, (1.0,)), (3**0.5, (1.0, 1.0)), (5**0.5, (1.0, 1.0, 1 / 3)))
"""The rate and polynomial of the orders 1/2, 3/2 and 5/2. The squared exponential is a fourth."""
_LENGTHS = 7
_SIGNAL_TO_NOISE = np.logspace(-2, 13, 46)  # As powers, in the direction that is best measured.
_LEAST_POWER = 1e-13  # Of H'WH, over its greatest. Below it lies rounding.
_NUGGET = 1e-9  # White variance, which keeps every covariance positive.
_LEAST_WEIGHT, _MOST_COVARIANCES = 2e-3, 16


class NormalEquations(NamedTuple):
    """All that the data say: the misfit of f is energy − 2 right_side'f + f' gram f."""

    gram: Values
    right_side: Values
    energy: float
    samples: int
    """How many real numbers were measured."""
    variance_range: tuple[float, float]
    """The factors by which the noise variance may differ from that in the weights."""


@dataclass(frozen=True, eq=False)
class Component:
    """A Gaussian with the covariance basis · diag(stds²) · basis'."""

    weight: float
    mean: Values
    basis: Values
    stds: Values
    noise_variance: float
    degrees_of_freedom: float


class GaussianProcesses:
    """Each is of one family, and has one of several smoothnesses, lengths and amplitudes."""

    def __init__(self, equations: NormalEquations, shape: Shape) -> None:
        powers, vectors = np.linalg.eigh(equations.gram)
        kept = powers > _LEAST_POWER * powers[-1]
        # The same likelihood from fewer samples: data = reduced · f + white noise.
        reduced = (vectors[:, kept] * np.sqrt(powers[kept])).conj().T
        data = vectors[:, kept].conj().T @ equations.right_side / np.sqrt(powers[kept])
        self._shape, self.rank = shape, len(data)
        self._families = [_Family(equations, reduced, data, e) for e in (None, *_envelopes(shape))]

    def posterior(self, tick: Callable[[], None]) -> list[Component]:
        """Those with a weight that matters."""
        scores = []
        for covariance in _covariances(self._shape):
            tick()
            scores.append([family.evidence(covariance) for family in self._families])
        log_evidence, ratios, variances = np.moveaxis(np.array(scores), 2, 0)
        weights = softmax(log_evidence)
        weights *= weights > _LEAST_WEIGHT * weights.max()
        totals = weights.sum(-1, keepdims=True)
        weights *= totals >= np.sort(totals, None)[-_MOST_COVARIANCES:][0]
        weights /= weights.sum()
        components: list[Component] = []
        for index, covariance in enumerate(_covariances(self._shape)):
            for n, family in enumerate(self._families):
                if (used := weights[index, n] > 0).any():
                    tick()
                    chosen = (x[index, n, used] for x in (weights, ratios, variances))
                    components += family.components(covariance, *chosen)
        return components


class _Family:
    """Processes about zero whose std follows an envelope, or with none, about a free constant."""

    def __init__(
        self, equations: NormalEquations, reduced: Values, data: Values, envelope: Values | None
    ) -> None:
        self._equations, self._reduced = equations, reduced
        self._parts = 1 + np.iscomplexobj(equations.gram)
        self._envelope = np.ones(reduced.shape[1]) if envelope is None else envelope
        self._unexplained = max(equations.energy - float(np.sum(np.abs(data) ** 2)), 0)
        response = reduced.sum(1)
        power = float(np.sum(np.abs(response) ** 2))
        most = float(np.sum(np.abs(reduced[-1]) ** 2)) * reduced.shape[1]
        self._has_level = envelope is None and power > 1e-6 * most
        # The least-squares estimator of the constant, and its std.
        self._level_estimator = response.conj() / power if self._has_level else 0 * response
        self._level_std = power**-0.5 if self._has_level else 0.0
        self._level = self._level_estimator @ data
        self._data = data - self._level * response
        self._without_level = (
            reduced - np.outer(response, self._level_estimator @ reduced)
        ) * self._envelope

    def evidence(self, covariance: Values) -> tuple[Values, Values, Values]:
        """Its log for each ratio of the prior's variance to the noise's, with both of those."""
        powers, vectors = np.linalg.eigh(
            self._without_level @ covariance @ self._without_level.conj().T
        )
        powers, data = powers.clip(0), vectors.conj().T @ self._data
        ratios = _SIGNAL_TO_NOISE / (powers[-1] or 1)
        gains = 1 + ratios[:, None] * powers
        misfits = self._unexplained + (np.abs(data) ** 2 / gains).sum(1)
        count = max(1, self._equations.samples - self._parts * self._has_level)
        variances = (misfits / max(1, count - 2)).clip(*self._equations.variance_range)
        terms = misfits / variances + count * np.log(variances) + self._parts * np.log(gains).sum(1)
        if self._has_level:
            # The Occam factor of the constant, under a prior that is just wide enough for it.
            terms += self._parts * (1 + np.log(abs(self._level / self._level_std) ** 2 + variances))
        return -terms / 2, ratios, variances

    def components(
        self, covariance: Values, weights: Values, ratios: Values, variances: Values
    ) -> Iterator[Component]:
        root = self._envelope[:, None] * np.linalg.cholesky(covariance)
        root = root - (self._level_estimator @ self._reduced) @ root
        left, singular, right = np.linalg.svd(self._reduced @ root)
        singular, data = (
            np.pad(x, (0, len(root) - len(x))) for x in (singular, left.conj().T @ self._data)
        )
        basis = np.column_stack([root @ right.conj().T, np.ones(len(root))])
        for weight, ratio, variance in zip(weights, ratios, variances, strict=True):
            posterior_variances = ratio / (1 + ratio * singular**2)
            mean = basis @ np.append(posterior_variances * singular * data, self._level)
            stds = math.sqrt(variance) * np.append(np.sqrt(posterior_variances), self._level_std)
            dof = self._parts * (float(posterior_variances @ singular**2) + self._has_level)
            yield Component(weight, mean, basis, stds, variance, dof)


def _envelopes(shape: Shape) -> list[Values]:
    """Spectra and profiles often fade towards one end or both, where the data say least."""
    if len(shape) > 1:
        return [np.ones(math.prod(shape))]
    places = (np.arange(shape[0]) + 0.5) / shape[0]
    fading = np.cos(np.pi * places / 2) ** 2
    return [np.ones_like(places), np.sin(np.pi * places), fading, fading[::-1]]


def _covariances(shape: Shape) -> Iterator[Values]:
    places = np.indices(shape).reshape(len(shape), -1).T
    distances, nugget = cdist(places, places), _NUGGET * np.eye(len(places))
    for length in np.geomspace(max(0.5, max(shape) / 100), 2 * max(shape), _LENGTHS):
        for rate, polynomial in _MATERN:
            x = distances * (rate / length)
            yield np.polynomial.polynomial.polyval(x, polynomial) * np.exp(-x) + nugget
        yield np.exp(-np.square(distances / length).clip(max=400) / 2) + nugget
