"""What training minimises, per pixel of the training set."""

import numpy as np
import torch
from torch import Tensor

from models.bpinn.batches import Batch
from models.bpinn.items import Item
from models.bpinn.network import Network, Prediction
from models.estimators.terms import squared
from models.specs.priors import GaussianPrior
from models.specs.requests import Training

_TINY = 1e-10


class Criterion:
    def __init__(self, request: Training, items: list[Item]) -> None:
        self._plain = request.criterion == "plain"
        self._weight_prior = request.weight_prior
        self.pixels = sum(item.example.truth.size for item in items)
        if self._plain:
            given = request.prior if isinstance(request.prior, GaussianPrior) else None
            mean, std = _moments(items, self.pixels)
            self._prior_mean = given.mean if given and isinstance(given.mean, float) else mean
            self._prior_std = (given and given.std) or std or 1.0

    def terms(self, network: Network, batch: Batch, prediction: Prediction) -> dict[str, Tensor]:
        power = squared(prediction.mean - batch.truth) / (1 + batch.truth.is_complex())
        error = power.mean(tuple(range(1, power.ndim)), keepdim=True) + _TINY
        if self._plain:
            terms = self._plain_terms(batch, prediction, error)
        else:
            # The label already holds all that the measurement says, and each item's own error
            # is its variance, so that hard items do not drown easy ones.
            terms = {"label": error.log().mean() / 2}
        variance = (2 * prediction.log_std).exp() + batch.truth_std.square() + _TINY
        terms["spread"] = (power.detach() / variance + variance.log()).mean() / 2
        if gamma := self._weight_prior.gamma:
            weights = (*network.priors.parameters(), *network.tails.parameters())
            norms = [weight.abs().pow(self._weight_prior.beta).sum() for weight in weights]
            terms["weight_prior"] = gamma * torch.stack(norms).sum() / self.pixels
        return terms

    def _plain_terms(
        self, batch: Batch, prediction: Prediction, error: Tensor
    ) -> dict[str, Tensor]:
        observation = batch.observation
        label_variance = torch.where(batch.truth_std > 0, batch.truth_std.square(), error.detach())
        misfit = squared(observation.residual(prediction.unknown) / observation.data_noise)
        departure = (
            batch.level + batch.spread * prediction.mean - self._prior_mean
        ) / self._prior_std
        return {
            "label": (error / label_variance).mean() / 2,
            "physics": misfit.sum() / prediction.mean.numel() / 2,
            "prior": squared(departure).mean().float() / 2,
        }


def _moments(items: list[Item], pixels: int) -> tuple[float, float]:
    truths = [item.example.truth for item in items]
    mean = sum(float(truth.real.sum(dtype=np.float64)) for truth in truths) / pixels
    variance = (
        sum(float(np.square(np.abs(truth - np.float64(mean))).sum()) for truth in truths) / pixels
    )
    return mean, float(np.sqrt(variance))
