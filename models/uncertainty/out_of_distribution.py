"""Whether a measurement is like those that a model was trained on.

By the Mahalanobis distance of a few statistics and of the network's features (Lee et al. 2018).
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from models.common.errors import Notice
from models.common.shapes import Values
from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.terms import squared
from models.specs.saved_model import SavedModel, TrainingDistribution

LEAST_ITEMS = 12  # Two for each fold.
_FOLDS = 6
_MOST_PLACES = 16384
_LAGS = (1, 4, 16)
_SHRINKAGE = 0.01  # There are about as many descriptors as items.
_LEAST_SCATTER = 0.02  # Or a set of near copies would make everything else strange.
# A texture with one direction, such as wood, moves single features of an ordinary picture.
_LEAST_FEATURE_SCATTER = 0.1
_USUAL_SHARE, _MARGIN = 0.95, 1.5  # So that under 5% of ordinary inputs are warned of.
_NOISE_LEEWAY, _LEVEL_LEEWAY = 1.5, 2.0
"""Factors on the noise, relative and absolute, that a model's intervals still bear."""


def distribution_notices(
    model: SavedModel,
    observation: Observation,
    prediction: Prediction,
    std: float,
    contrast: float,
    unfamiliar: Values | None,
) -> list[Notice]:
    """`std` is the noise's and `contrast` the scene's, in the user's units.

    `unfamiliar` is the local novelty, if the model knows it.
    """
    card, label = model.card, model.label
    (low, high), relative = card.relative_noise, float(observation.noise)
    same_units = card.spreads and card.spreads[0] <= contrast <= card.spreads[1]
    if not low / _NOISE_LEEWAY <= relative <= high * _NOISE_LEEWAY:
        message = (
            f"The noise is {relative:.2%} of the measurement's contrast, but {label} was "
            f"trained on {low:.2%} to {high:.2%}. Check that noise.std is in the "
            "measurement's units, or train for this level."
        )
    elif same_units and card.noise_std and std > _LEVEL_LEEWAY * card.noise_std:
        message = (
            f"The noise is {std:.3g}, but {label} was trained for {card.noise_std:.3g} on "
            "scenes of this contrast. Train for this level."
        )
    elif (
        card.familiarity
        and novelty(card.familiarity, describe(prediction, observation), prediction.mean.numel())
        > 1
    ):
        message = (
            f"This measurement is unlike those that {label} was trained on, so its "
            "uncertainty is not calibrated for it. Check the model and the noise level, "
            "or train on scenes like this one."
        )
    elif unfamiliar is not None and unfamiliar.max() > 1:
        place = [int(n) for n in np.unravel_index(unfamiliar.argmax(), unfamiliar.shape)]
        message = (
            f"Around {place} the scene is unlike those that {label} was trained on. The result "
            "`unfamiliar` shows where. There `std` was widened, and may still be too narrow. "
            "Compare with an inversion without the model, or train on scenes like this one."
        )
    else:
        return []
    return [Notice("out_of_distribution", message)]


@torch.no_grad()
def describe(prediction: Prediction, observation: Observation) -> Values:
    """Figures with no units: the noise, the fit, the std, the roughness, and each feature."""
    features = prediction.features[0].flatten(1)
    features = features[:, :: max(1, features.shape[1] // _MOST_PLACES) | 1].float()
    stds = observation.stds
    misfit = (squared(observation.residual(prediction.unknown)) / stds.square())[stds > 0].mean()
    log_std = prediction.log_std
    head = [
        observation.noise.log().mean(),
        misfit.add(0.05).log(),
        log_std.mean(),
        log_std.std(correction=0),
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

    The limit is set by items that were left out of the fit, in runs, because neighbours in a
    stack are more alike than the next stack will be.
    """
    owners = np.unique(places, return_inverse=True)[1]
    if (count := owners.max() + 1) < LEAST_ITEMS or not np.isfinite(descriptors).all():
        return None
    distances, least = np.empty(len(descriptors)), np.full(descriptors.shape[1], _LEAST_SCATTER)
    least[-features:] = _LEAST_FEATURE_SCATTER
    for fold in range(_FOLDS):
        left_out = owners * _FOLDS // count == fold
        others = _whitened(descriptors[~left_out], least)
        distances[left_out] = _distances(descriptors[left_out], *others)
    centre, whitening = _whitened(descriptors, least)
    limit = _MARGIN * float(np.quantile(distances, _USUAL_SHARE))
    return TrainingDistribution(
        centre=centre.tolist(), whitening=whitening.tolist(), limit=limit, pixels=pixels
    )


def novelty(known: TrainingDistribution, descriptor: Values, pixels: int) -> float:
    """Above 1 for a measurement that is unlike the training's."""
    centre, whitening = np.array(known.centre), np.array(known.whitening)
    leeway = math.sqrt(max(1.0, known.pixels / pixels))
    return float(_distances(descriptor, centre, whitening)) / (known.limit * leeway + 1e-12)


def _whitened(descriptors: Values, least_scatter: Values) -> tuple[Values, Values]:
    covariance = np.cov(descriptors, rowvar=False)
    covariance += np.diag(_SHRINKAGE * covariance.diagonal() + least_scatter**2)
    return descriptors.mean(0), np.linalg.inv(np.linalg.cholesky(covariance))


def _distances(descriptors: Values, centre: Values, whitening: Values) -> Values:
    return np.asarray(np.square((descriptors - centre) @ whitening.T).sum(-1))
