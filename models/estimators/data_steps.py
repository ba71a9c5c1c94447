"""A step after the network's last, which brings its answer nearer to the data."""

import torch
from torch import Tensor

from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.conjugate_gradients import conjugate_gradients

_STEPS = 6


def updated_by_the_data(prediction: Prediction, observation: Observation) -> Prediction:
    """The posterior mean, with the predicted mean and std of each pixel as its prior.

    The network's own data steps move all pixels alike. This one puts what they left unexplained
    where the network is unsure: on edges and spots, and not in empty space.
    """
    operator, weights = observation.operator, observation.precisions
    std = operator.domain.extend(prediction.log_std.exp().minimum(1 + prediction.mean.abs()))
    step = conjugate_gradients(
        lambda x: std * operator.weighted_gram(std * x, weights) + x,
        std * operator.adjoint(weights * observation.residual(prediction.unknown)),
        operator.domain.ndim,
        torch.clone,
        tolerance=0,
        max_steps=_STEPS,
    ).solution
    return moved_to(prediction, observation, prediction.unknown + std * step)


def moved_to(prediction: Prediction, observation: Observation, unknown: Tensor) -> Prediction:
    unknown = observation.within_bounds(unknown)
    return prediction._replace(unknown=unknown, mean=observation.operator.domain.frame(unknown))
