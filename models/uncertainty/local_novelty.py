"""Where a scene is unlike those that a model was trained on.

A place's score adds the Mahalanobis distance of the network's features there to the power that
the residual leaves there. Its limit is one that the highest score of a training item seldom passes.
"""

import math

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Values
from models.networks.observation import Observation
from models.networks.unrolled import Prediction, UnrolledNetwork
from models.operators.smoothing import smoothed
from models.solvers.terms import squared
from models.specs.saved_model import LocalDistribution
from models.uncertainty.self_calibration import detail_whitening, standard_noise

_LEAST_MAXIMA = 16
_MOST_PLACES = 4096  # Of each item, for the covariance.
_SHRINKAGE = 1e-3  # Well above the rounding of bfloat16.
_RESIDUAL_WEIGHT, _PASSES = 0.6, 4
_USUAL_SHARE = 0.98
_ONSET, _STEEPNESS, _MOST_WIDENING = 0.7, 6.0, 10.0
"""Places at the limit had errors of three times their std and more."""


class LocalSurvey:
    """The first items give the features' distribution, and the others the limit."""

    def __init__(self, network: UnrolledNetwork, count: int) -> None:
        self._network, self._first = network, math.ceil(count / 3)
        self._features: list[Values] = []
        self._moments: tuple[Values, Values] | None = None
        self._maxima: list[float] = []

    def add(self, prediction: Prediction, observation: Observation) -> None:
        if self._moments:
            scores = _scores(self._network, *self._moments, prediction, observation)
            self._maxima.append(float(scores.max()))
            return
        features = prediction.features[0].flatten(1)
        thinned = features[:, :: max(1, features.shape[1] // _MOST_PLACES) | 1]
        self._features.append(thinned.double().cpu().numpy())
        if (
            len(self._features) == self._first
            and np.isfinite(all_ := np.hstack(self._features)).all()
        ):
            covariance = np.cov(all_, bias=True)
            covariance += np.diag(
                _SHRINKAGE * (covariance.diagonal() + covariance.diagonal().mean()) + 1e-12
            )
            self._moments = all_.mean(1), np.linalg.inv(np.linalg.cholesky(covariance))

    def distribution(self, pixels: int) -> LocalDistribution | None:
        """A Gumbel distribution of the logs of the maxima, by their moments."""
        logs = np.log(np.clip(self._maxima, 1e-6, None))
        if not self._moments or len(logs) < _LEAST_MAXIMA or not np.isfinite(logs).all():
            return None
        growth = float(logs.std(ddof=1)) * math.sqrt(6) / math.pi
        limit = logs.mean() - growth * (np.euler_gamma + math.log(-math.log(_USUAL_SHARE)))
        centre, whitening = (one.tolist() for one in self._moments)
        return LocalDistribution(
            centre=centre, whitening=whitening, limit=math.exp(limit), pixels=pixels, growth=growth
        )


def local_novelty(
    known: LocalDistribution,
    network: UnrolledNetwork,
    prediction: Prediction,
    observation: Observation,
) -> Tensor:
    """Over the frame. Above 1, a place is unfamiliar."""
    moments = np.array(known.centre), np.array(known.whitening)
    # The more places a picture has, the higher its highest score.
    leeway = max(1.0, prediction.mean[0].numel() / known.pixels) ** known.growth
    return _scores(network, *moments, prediction, observation) / float(known.limit * leeway)


def widening(novelty: Tensor) -> Tensor:
    """The factor on the std."""
    return (1 + _STEEPNESS * (novelty - _ONSET)).clamp(1, _MOST_WIDENING)


@torch.no_grad()
def _scores(
    network: UnrolledNetwork,
    centre: Values,
    whitening: Values,
    prediction: Prediction,
    observation: Observation,
) -> Tensor:
    operator, tensor = observation.operator, observation.operator.placement.tensor
    features = prediction.features.float().movedim(1, -1)
    distances = ((features - tensor(centre)) @ tensor(whitening).T).square().mean(-1)
    whiten = detail_whitening(observation)
    noise = observation.noise_like(standard_noise(observation, 1))
    left, usual = (
        squared(operator.adjoint(whiten(y)))
        for y in (observation.residual(prediction.unknown), noise)
    )
    usual = usual.mean(tuple(range(1, usual.ndim)), keepdim=True)
    blocks = network.in_blocks(left := observation.trimmed(left / usual.clamp(min=1e-30)))
    scores = distances + _RESIDUAL_WEIGHT * blocks.mean(1)
    for _ in range(_PASSES):
        scores = smoothed(scores, scores.ndim - 1)
    return observation.filtered.frame(network.from_blocks(scores[:, None].expand_as(blocks), left))
