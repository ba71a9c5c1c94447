"""Networks drawn from the posterior of all the mean's weights."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from models.networks.unrolled import UnrolledNetwork
from models.training.criteria.base import Criterion
from models.training.weights.prior import WeightPrior
from models.training.weights.sghmc import Chain

SAMPLES = 8
_TUNING_SHARE, _BURN_IN_SHARE = 0.1, 0.3
_TUNING_RANGE = (4, 64)


def sample_networks(
    mode: UnrolledNetwork,
    criterion: Criterion,
    prior: WeightPrior,
    shares: Iterable[float],
    seed: int,
) -> list[UnrolledNetwork]:
    """The chain takes one step for each of `shares`, which rise from 0 toward 1."""
    network, batch_pixels = copy.deepcopy(mode), []
    weights = network.filters
    if network.architecture.multi_task:
        # Its filters for volumes and for complex scenes have no effect on a real picture.
        network.zero_grad()
        criterion.energy(network)[0].backward()
        weights = [weight for weight in weights if weight.grad is not None]

    def gradient() -> list[Tensor]:
        network.zero_grad()
        energy, pixels = criterion.energy(network)
        batch_pixels.append(pixels)
        (criterion.pixels * energy).backward()
        prior.add_gradient(weights, 1.0)
        return [weight.grad for weight in weights if weight.grad is not None]

    generator = torch.Generator(weights[0].device).manual_seed(seed)
    chain, shares = Chain(list(weights), gradient, generator), iter(shares)
    tuning = [chain.flat_gradient() for _ in range(_TUNING_RANGE[0])]
    while len(tuning) < _TUNING_RANGE[1] and next(shares, 1.0) < _TUNING_SHARE:
        tuning.append(chain.flat_gradient())
    chain.tune(tuning, criterion.pixels, sum(batch_pixels) / len(batch_pixels))
    tuning.clear()
    samples: list[UnrolledNetwork] = []
    for index in range(1, SAMPLES + 1):
        due = _BURN_IN_SHARE + (1 - _BURN_IN_SHARE) * index / SAMPLES
        chain.advance()
        while next(shares, 1.0) < due:
            chain.advance()
        network.zero_grad()
        samples.append(copy.deepcopy(network))
    return samples
