"""How wrong a network is on the very measurement that it answers, by SURE (Stein 1981).

For a quadratic form M on the data, let R be that of the residual, T its mean for the noise alone,
and D the part of T that the answer follows. A right posterior errs by D in M, and

    R = s (T − 2 D) + ρ D

where the real noise has s times the assumed variance, and the real squared error is ρ D. Two forms
give s and ρ. One weighs all samples alike, and mostly sees noise. The other takes the data back to
the scene, and mostly sees detail that is only just above the noise.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Values
from models.networks.observation import Observation
from models.noise.correlation import white_factor
from models.operators.base import LinearMap
from models.operators.smoothing import smoothed
from models.solvers.preconditioner import white_noise
from models.solvers.terms import squared, total

PERTURBATION = 0.25  # In noise stds. It must stand above the rounding of bfloat16.
_PROBED_VALUES, _MOST_PROBES = 1 << 12, 8
_DETAIL_VARIANCE = 0.1  # Over the scale's square: that of detail which is about to be lost.
_ERROR_RATIO_STD = 0.5
"""The std of ρ before the measurement is looked at."""
_FORM_STD = 0.1
"""How far ρ differs between the two forms."""
_COLOUR, _LEAST_LOW_FREQUENCIES = 2.3, 100
"""The network's own errors raise the low frequencies of the residual by less."""


class Assessment(NamedTuple):
    """One value for each item."""

    noise_variance: Values
    """s."""
    noise_variance_std: Values
    """Its std."""
    error_ratio: Values
    """ρ."""
    degrees_of_freedom: Values
    """The answer's degrees of freedom."""
    low_frequency_variance: Values
    """The s of the residual's low frequencies, if that is plainly higher, and else 0."""
    probe: tuple[Tensor, Tensor]
    """Noise that was added to the data, and the change that it made to the answer."""


class _Form(NamedTuple):
    residual: Values
    noise: Values
    followed: Values
    scatter: Values
    """The variance of `residual`, for noise alone."""


def assess(
    answer: Callable[[Observation], Tensor],
    observation: Observation,
    unknown: Tensor,
    noise_variance_std: Values,
) -> Assessment:
    """`unknown` is the answer to `observation`. `noise_variance_std` is the std of s beforehand."""
    operator, items = observation.operator, len(unknown)
    probes = min(_MOST_PROBES, math.ceil(_PROBED_VALUES / math.prod(operator.data_shape)))
    each = observation.items([*range(items)] * probes)
    noise = each.noise_like(standard_noise(observation, probes).repeat_interleave(items, 0))
    residual = torch.cat([observation.residual(unknown)] * probes)
    probed = answer(replace(each, data=each.data + PERTURBATION * noise))
    followed = (residual - each.residual(probed)) / PERTURBATION
    stds = each.stds
    inverse = torch.where(stds > 0, 1 / stds, 0)
    whiten = detail_whitening(each)

    def low_pass(x: Tensor) -> Tensor:
        # Without it, the two forms would be the same for such an operator.
        return smoothed(x, operator.domain.ndim) if operator.data_gram_is_diagonal else x

    def form(half: Callable[[Tensor], Tensor], other_half: Callable[[Tensor], Tensor]) -> _Form:
        r, n, v = half(residual), half(noise), half(followed)
        back = stds * other_half(n)
        pairs = ((r, r), (n, n), (n, v), (back, 2 * back))
        sums = (total((a.conj() * b).real).view(probes, items).mean(0) for a, b in pairs)
        return _Form(*(x.cpu().numpy() for x in sums))

    samples = form(lambda y: y * inverse, lambda y: y * inverse)
    scene = form(
        lambda y: low_pass(operator.adjoint(whiten(y))),
        lambda f: whiten(operator.forward(low_pass(f))),
    )
    count = total(stds > 0).cpu().numpy()[:items] * (1 + noise.is_complex())
    degrees_of_freedom = count * (samples.followed / samples.noise).clip(0, 1)
    low = np.zeros(items)
    # A scan passes smooth errors on so weakly that counting them as noise would only cost detail.
    if (axes := operator.smooth_data_axes) and operator.stride and observation.correlation is None:
        pair = torch.stack([residual, noise - followed]) * inverse
        (found, left), (low_found, low_left) = (
            squared(x).flatten(2).sum(2).view(2, probes, items).mean(1).cpu().numpy()
            for x in (pair, smoothed(pair, axes))
        )
        low = low_found / low_left.clip(_LEAST_LOW_FREQUENCIES)
        low *= (low_left > _LEAST_LOW_FREQUENCIES) & (low * left > _COLOUR * found)
    probe = PERTURBATION * noise[:items], probed[:items] - unknown
    return Assessment(
        *_solved([samples, scene], noise_variance_std, probes), degrees_of_freedom, low, probe
    )


def detail_whitening(observation: Observation) -> LinearMap:
    """Weights on the data that favour detail which is only just above the noise."""
    return observation.whitening(observation.noise.square() / _DETAIL_VARIANCE)


def _solved(
    forms: list[_Form], noise_variance_std: Values, probes: int
) -> tuple[Values, Values, Values]:
    """The posterior of s and ρ, which start at 1."""
    residual, noise, followed, scatter = np.moveaxis(np.array(forms), 0, -1)
    followed = followed.clip(1e-9 * noise, noise)
    slopes = np.stack([noise - 2 * followed, followed], -1)
    excess = residual - (noise - followed)
    variance = (
        scatter * ((residual / noise).clip(0.3) ** 2 + 1 / probes) + (_FORM_STD * followed) ** 2
    )
    prior_stds = np.column_stack([noise_variance_std, np.full(len(noise), _ERROR_RATIO_STD)])
    scaled = slopes * prior_stds[:, None] / np.sqrt(variance)[..., None]
    covariance = np.linalg.inv(np.eye(2) + scaled.swapaxes(1, 2) @ scaled)
    pull = np.einsum("ifp,if->ip", scaled, excess / np.sqrt(variance))
    s, ratio = (1 + prior_stds * np.einsum("ipq,iq->ip", covariance, pull)).T
    return s, noise_variance_std * np.sqrt(covariance[:, 0, 0]), ratio


def standard_noise(observation: Observation, count: int) -> Tensor:
    """The same for every item, so that an answer does not depend on its batch."""
    data, shape = observation.data, observation.operator.data_shape
    noise = white_noise(data.new_empty(count, *shape), torch.Generator(data.device).manual_seed(0))
    if (correlation := observation.correlation) is None:
        return noise
    wrapped = np.zeros(shape)
    places = ((np.arange(k) - k // 2) % n for k, n in zip(correlation.shape, shape, strict=True))
    np.add.at(wrapped, np.ix_(*places), correlation)
    amplitude = np.sqrt(np.fft.rfftn(wrapped).real.clip(0)) / white_factor(correlation)
    axes = tuple(range(-len(shape), 0))
    spectrum = torch.fft.rfftn(noise, dim=axes) * observation.operator.placement.tensor(amplitude)
    filtered: Tensor = torch.fft.irfftn(spectrum, shape, axes)
    return filtered
