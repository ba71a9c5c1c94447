"""Steps after the network's last, which bring its answer nearer to the data."""

from collections.abc import Iterator
from itertools import count, islice

import torch
from torch import Tensor

from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.conjugate_gradients import conjugate_gradients
from models.solvers.terms import total

_UPDATE_STEPS = 6
_FREE_STEPS = 2  # They mend the slowest errors, which long rays add up.
_MOST_RUNS, _STEPS_IN_A_RUN = 10, 8
_FILLED = (0.05, 0.1)
"""Shares of the frame that a scene's light fills. Beyond them, further runs would add grain."""
_MOST_GROWTH = 2.0  # Of a pixel, by the momentum of one step.
_MISFITS = (2.0, 4.0)
"""From none of those steps' effect to all of it."""
_LEAST_SEEN = 0.01  # Of a pixel's light.
_SEED = 0.02  # Of the back-projection. No factor could raise a pixel from zero.


def updated_by_the_data(prediction: Prediction, observation: Observation) -> Prediction:
    """The posterior mean, with the predicted mean and std of each pixel as its prior.

    The network's own data steps move all pixels alike. This one puts what they left unexplained
    where the network is unsure: on edges and spots, and not in empty space.
    """
    operator, weights = observation.operator, observation.precisions
    std = operator.domain.extend(prediction.log_std.exp())
    step = conjugate_gradients(
        lambda x: std * operator.weighted_gram(std * x, weights) + x,
        std * operator.adjoint(weights * observation.residual(prediction.unknown)),
        operator.domain.ndim,
        torch.clone,
        tolerance=0,
        max_steps=_UPDATE_STEPS,
    ).solution
    return _with(prediction, observation, prediction.unknown + std * step)


def nearer_the_data(
    prediction: Prediction, observation: Observation, share: Tensor | float
) -> Prediction:
    """One more data step, from a prior with that share of the predicted variance."""
    variance = share * (2 * prediction.log_std).exp().flatten(1).mean(1)
    damping = observation.noise.square() / variance.view_as(observation.noise)
    unknown = observation.within_bounds(observation.posterior_mean(prediction.unknown, damping))
    if observation.bounds is not None and not observation.operator.stride:
        unknown = unknown + _step_off_the_bounds(unknown, observation, damping)
        # Both steps bring noise into empty space, of which the network is very sure.
        moved = observation.operator.domain.frame(unknown - prediction.unknown).abs()
        prediction = prediction._replace(log_std=torch.maximum(prediction.log_std, moved.log()))
    return _with(prediction, observation, unknown)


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


def with_light_conserved(prediction: Prediction, observation: Observation) -> Prediction:
    """Richardson-Lucy steps, if it fits badly.

    A linear step rings around a very bright spot, and cutting that off at the bound adds light.
    In a sparse scene the bound does a prior's work, but only over many steps.
    """
    if observation.bounds is None or not observation.operator.is_local_mean:
        return prediction
    weights, low = observation.precisions, observation.limits[0]
    unknown = last = prediction.unknown
    misfit = total(weights * observation.residual(unknown).square()) / total(weights > 0)
    share = _ramp(misfit, _MISFITS).to(low.dtype).view_as(low) * low.isfinite()
    runs = islice(
        _richardson_lucy(unknown, observation), _STEPS_IN_A_RUN - 1, None, _STEPS_IN_A_RUN
    )
    for _ in range(_MOST_RUNS):
        if not share.any():
            break
        scene = next(runs)
        unknown, last = unknown + share * (scene - last), scene
        light = observation.operator.domain.frame(scene - low.nan_to_num(neginf=0)).flatten(1)
        filled = (light.mean(1).square() / light.square().mean(1)).nan_to_num(1)
        share = torch.minimum(share, 1 - _ramp(filled, _FILLED).view_as(low))
    return _with(prediction, observation, unknown)


def _richardson_lucy(start: Tensor, observation: Observation) -> Iterator[Tensor]:
    """Above the lower bound, with momentum on the logarithm (after Biggs and Andrews 1997)."""
    operator, weights = observation.operator, observation.precisions
    low = observation.limits[0].nan_to_num(neginf=0).expand_as(start)
    light = observation.residual(low)
    measured = (weights > 0).to(light.dtype)
    # Both keep a ratio finite: where it is dark, and where no sample sees a pixel.
    dark = weights.flatten(1).amax(1).rsqrt().view_as(observation.noise)
    seen = operator.adjoint(measured).clamp(min=_LEAST_SEEN)
    scene = ahead = torch.maximum(start - low, _SEED * operator.adjoint(light).clamp(min=0))
    for step in count():
        predicted = operator.forward(ahead).clamp(min=0)
        change = operator.adjoint(measured * (light - predicted) / (predicted + dark)) / seen
        before, scene = scene, ahead * (1 + change).clamp(min=0)
        growth = torch.where(before > 0, scene / before, 1).clamp(1 / _MOST_GROWTH, _MOST_GROWTH)
        ahead = scene * growth ** (step / (step + 3))
        yield scene + low


def _ramp(values: Tensor, ends: tuple[float, float]) -> Tensor:
    """From 0 to 1. A jump would mislead the calibration's probes."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clamp(0, 1)


def _with(prediction: Prediction, observation: Observation, unknown: Tensor) -> Prediction:
    unknown = observation.within_bounds(unknown)
    return prediction._replace(unknown=unknown, mean=observation.operator.domain.frame(unknown))
