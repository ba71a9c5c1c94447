"""Whether a measurement is like those that a model was trained on."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.terms import squared
from models.specs.arrays import Values
from models.specs.saved_model import TrainingDistribution

LEAST_ITEMS = 12
_FOLDS = 6
_MOST_PLACES = 16384
_LAGS = (1, 4, 16)
_SHRINKAGE = 0.01
_LEAST_SCATTER = 0.02
# A texture with one direction, such as wood, stirs single features of an ordinary picture.
_LEAST_FEATURE_SCATTER = 0.1
_USUAL_SHARE, _MARGIN = 0.95, 1.5


@torch.no_grad()
def describe(prediction: Prediction, observation: Observation) -> Values:
    """Figures with no units: the noise, the fit, the doubt, the roughness, and each feature."""
    features = prediction.features[0].flatten(1)
    features = features[:, :: max(1, features.shape[1] // _MOST_PLACES) | 1].float()
    stds = observation.noise_like(torch.ones_like(observation.data.real))
    misfit = (squared(observation.residual(prediction.unknown)) / stds.square())[stds > 0].mean()
    doubt = prediction.log_std
    head = [
        observation.noise.log().mean(),
        misfit.add(0.05).log(),
        doubt.mean(),
        doubt.std(correction=0),
    ]
    activity = features.abs().mean(1).add(1e-6).log()
    return (
        torch.cat([torch.stack([*head, *_roughness(prediction.mean[0])]), activity])
        .double()
        .cpu()
        .numpy()
    )


def _roughness(scene: Tensor) -> Iterator[Tensor]:
    """Two sizes of the second difference, which differ for edges, by axis and scale."""
    for axis, size in enumerate(scene.shape):
        for wanted in _LAGS:
            lag = min(wanted, (size - 1) // 2)
            before, middle, after = (scene.narrow(axis, k * lag, size - 2 * lag) for k in range(3))
            bend = (before + after - middle - middle).abs()
            yield bend.mean().add(1e-4).log()
            yield bend.norm().div(bend.numel() ** 0.5).add(1e-4).log()


def learn(
    descriptors: Values, places: list[int], pixels: int, features: int
) -> TrainingDistribution | None:
    """None from too few items. `places` are those of the items in the dataset.

    The limit is set by items that were left out of the cloud, in runs, because neighbours in a
    stack are more alike than the next stack will be.
    """
    owners = np.unique(places, return_inverse=True)[1]
    if (count := owners.max() + 1) < LEAST_ITEMS or not np.isfinite(descriptors).all():
        return None
    distances, least = np.empty(len(descriptors)), np.full(descriptors.shape[1], _LEAST_SCATTER)
    least[-features:] = _LEAST_FEATURE_SCATTER
    for fold in range(_FOLDS):
        left_out = owners * _FOLDS // count == fold
        others = _cloud(descriptors[~left_out], least)
        distances[left_out] = _distances(descriptors[left_out], *others)
    centre, whitening = _cloud(descriptors, least)
    limit = _MARGIN * float(np.quantile(distances, _USUAL_SHARE))
    return TrainingDistribution(
        centre=centre.tolist(), whitening=whitening.tolist(), limit=limit, pixels=pixels
    )


def novelty(familiarity: TrainingDistribution, descriptor: Values, pixels: int) -> float:
    """Above 1 for a measurement that is unlike the training's."""
    centre, whitening = np.array(familiarity.centre), np.array(familiarity.whitening)
    leeway = math.sqrt(max(1.0, familiarity.pixels / pixels))
    return float(_distances(descriptor, centre, whitening)) / (familiarity.limit * leeway + 1e-12)


def _cloud(descriptors: Values, least_scatter: Values) -> tuple[Values, Values]:
    covariance = np.cov(descriptors, rowvar=False)
    covariance += np.diag(_SHRINKAGE * covariance.diagonal() + least_scatter**2)
    return descriptors.mean(0), np.linalg.inv(np.linalg.cholesky(covariance))


def _distances(descriptors: Values, centre: Values, whitening: Values) -> Values:
    return np.asarray(np.square((descriptors - centre) @ whitening.T).sum(-1))
