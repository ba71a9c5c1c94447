"""Steps after the network's last, which bring its answer nearer to the data."""

import torch
from torch import Tensor

from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.conjugate_gradients import conjugate_gradients

_UPDATE_STEPS = 6
_FREE_STEPS = 2  # They mend the slowest errors, which long rays add up.


def updated_by_the_data(prediction: Prediction, observation: Observation) -> Prediction:
    """The posterior mean, with the predicted mean and std of each pixel as its prior.

    The network's own data steps move all pixels alike. This one puts what they left unexplained
    where the network is unsure: on edges and spots, and not in empty space.
    """
    operator, weights = observation.operator, observation.precisions
    std = operator.domain.extend(_limited_std(prediction))
    step = conjugate_gradients(
        lambda x: std * operator.weighted_gram(std * x, weights) + x,
        std * operator.adjoint(weights * observation.residual(prediction.unknown)),
        operator.domain.ndim,
        torch.clone,
        tolerance=0,
        max_steps=_UPDATE_STEPS,
    ).solution
    return moved_to(prediction, observation, prediction.unknown + std * step)


def nearer_the_data(
    prediction: Prediction, observation: Observation, share: Tensor | float
) -> Prediction:
    """One more data step, from a prior with that share of the predicted variance."""
    variance = share * _limited_std(prediction).square().flatten(1).mean(1)
    damping = observation.noise.square() / variance.view_as(observation.noise)
    unknown = observation.within_bounds(observation.posterior_mean(prediction.unknown, damping))
    if observation.bounds is not None and not observation.operator.stride:
        unknown = unknown + _step_off_the_bounds(unknown, observation, damping)
        # Both steps bring noise into empty space, of which the network is very sure.
        moved = observation.operator.domain.frame(unknown - prediction.unknown).abs()
        prediction = prediction._replace(log_std=torch.maximum(prediction.log_std, moved.log()))
    return moved_to(prediction, observation, unknown)


def _step_off_the_bounds(unknown: Tensor, observation: Observation, damping: Tensor) -> Tensor:
    """A step that spreads over empty space loses that part at the bound. This makes up for it."""
    operator, (low, high) = observation.operator, observation.limits
    free, weights = (unknown > low) & (unknown < high), observation.precisions
    precision = damping / observation.noise.square()
    return conjugate_gradients(
        lambda x: free * operator.weighted_gram(x, weights) + precision * x,
        free * operator.adjoint(weights * observation.residual(unknown)),
        operator.domain.ndim,
        torch.clone,
        tolerance=0,
        max_steps=_FREE_STEPS,
    ).solution


def _limited_std(prediction: Prediction) -> Tensor:
    """Beside a point far brighter than any in its training, the network's own runs away."""
    return prediction.log_std.exp().minimum(1 + prediction.mean.abs())


def moved_to(prediction: Prediction, observation: Observation, unknown: Tensor) -> Prediction:
    unknown = observation.within_bounds(unknown)
    return prediction._replace(unknown=unknown, mean=observation.operator.domain.frame(unknown))
