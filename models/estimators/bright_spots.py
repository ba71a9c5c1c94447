"""Spots so bright that the network's data steps cannot fit them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

import torch
from torch import Tensor

from models.estimators.data_steps import moved_to, updated_by_the_data
from models.networks.observation import Observation
from models.networks.unrolled import Prediction
from models.solvers.terms import total

_MOST_RUNS, _STEPS_IN_A_RUN = 10, 8
_MOST_GROWTH = 2.0  # Of a pixel, by the momentum of one step.
_MISFITS = (6.0, 12.0)
"""Around the worst pixel: from none of those steps' effect to all of it."""
_LEAST_SEEN = 0.01  # Of a pixel's light.
_SEED = 0.02  # Of the back-projection. No factor could raise a pixel from zero.
_SPOT_SHARE, _SPOT_HEIGHTS = 0.01, (2.0, 4.0)
"""A spot is that many times brighter than all but this share of the pixels."""
_SPOT_POWERS = (0.05, 0.15)  # Shares of the scene's power, from which spots count.


def with_bright_spots_refitted(
    prediction: Prediction, observation: Observation, predict: Callable[[Observation], Prediction]
) -> Prediction:
    """Richardson-Lucy steps, if the spots of a scene fit badly.

    A linear step rings around a very bright spot, and cutting that off at the bound adds light.
    For spots the bound does a prior's work, but only over many steps.
    """
    operator = observation.operator
    if observation.bounds is None or operator.is_pointwise or not operator.is_local_mean:
        return prediction
    weights, low = observation.precisions, observation.limits[0]
    unknown = last = prediction.unknown
    misfits = weights * observation.residual(unknown).square()
    worst = operator.adjoint(misfits).flatten(1).amax(1)
    share = _ramp(worst, _MISFITS).view_as(low)
    if share.any():
        share = share * _spots_of(unknown, observation)[1]
    share = share.to(low.dtype) * low.isfinite()
    if not share.any():
        return prediction
    steps = _richardson_lucy(unknown, observation)
    for scene in islice(steps, _STEPS_IN_A_RUN - 1, _MOST_RUNS * _STEPS_IN_A_RUN, _STEPS_IN_A_RUN):
        unknown, last = unknown + share * (scene - last), scene
        if not (share := torch.minimum(share, _spots_of(scene, observation)[1])).any():
            return moved_to(prediction, observation, unknown)
    prediction = moved_to(prediction, observation, unknown)
    return _with_rest_predicted(prediction, observation, predict, share)


def _spots_of(scene: Tensor, observation: Observation) -> tuple[Tensor, Tensor]:
    """From 0 to 1: how far each pixel is part of a spot, and how far each item's spots count."""
    low, frame = observation.limits[0].nan_to_num(neginf=0), observation.operator.domain.frame
    light = scene - low
    framed = frame(light).flatten(1)
    usual = framed.kthvalue(1 + int((1 - _SPOT_SHARE) * framed.shape[1])).values.view_as(low)
    is_spot = _ramp(light / usual.clamp(min=1e-30), _SPOT_HEIGHTS)
    power = (total(frame(is_spot * light).square()) / total(framed.square())).nan_to_num(0)
    return is_spot, _ramp(power, _SPOT_POWERS).to(low.dtype).view_as(low)


def _with_rest_predicted(
    prediction: Prediction,
    observation: Observation,
    predict: Callable[[Observation], Prediction],
    share: Tensor,
) -> Prediction:
    """So many steps leave grain on all else, so the network answers again without the spots."""
    is_spot = _spots_of(prediction.unknown, observation)[0]
    spots = is_spot * (prediction.unknown - observation.limits[0].nan_to_num(neginf=0))
    without, level, scale = _without(spots, prediction.unknown - spots, observation)
    rest = predict(without)
    log_std = rest.log_std + scale.log()
    log_std = log_std.lerp(
        log_std.maximum(prediction.log_std), observation.operator.domain.frame(is_spot)
    )
    unknown = prediction.unknown.lerp(spots + level + scale * rest.unknown, share)
    prediction = prediction._replace(log_std=prediction.log_std.lerp(log_std, share))
    fitted = updated_by_the_data(moved_to(prediction, observation, unknown), observation).unknown
    return moved_to(prediction, observation, unknown.lerp(fitted, share))


def _without(
    spots: Tensor, rest: Tensor, observation: Observation
) -> tuple[Observation, Tensor, Tensor]:
    """The observation of the rest alone, with the level and scale that are now its units."""
    operator, like, stds = observation.operator, observation.noise, observation.stds
    typical = stds.where(stds > 0, torch.nan).flatten(1).nanmedian(1).values.view_as(like)
    seen = operator.forward(rest).flatten(1)
    level, scale = seen.mean(1).view_as(like), seen.std(1).view_as(like).maximum(typical)
    variance = (stds / typical).square().where(stds > 0, 1)
    assert observation.bounds is not None
    without = replace(
        observation,
        data=observation.residual(spots + level) / scale,
        noise=like * typical / observation.data_noise / scale,
        relative_variance=None if observation.relative_variance is None else variance,
        bounds=(observation.bounds - level.view(-1, 1)) / scale.view(-1, 1),
    )
    return without, level, scale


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
