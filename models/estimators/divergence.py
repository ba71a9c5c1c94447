"""A fit's misfit and degrees of freedom, by Monte Carlo SURE (Ramani, Blu and Unser 2008)."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from models.operators.smoothing import smoothed
from models.solvers.objective import Likelihood, Objective
from models.solvers.preconditioner import white_noise
from models.solvers.terms import squared, total

_PERTURBATION = 0.2
"""In noise stds: large enough to outweigh a solver's own error, and small enough to be linear."""
_PROBED_VALUES, _MAX_PROBES = 1 << 15, 16
"""A small problem gets more probes, so that the trace is about as precise at any size."""
_LEAST_LOW_FREQUENCIES = 100  # Fewer leave its variance uncertain by over 14%.


class FitStatistics(NamedTuple):
    misfit: float
    """The sum of squared residuals, in units of the noise that the probes were made for."""
    degrees_of_freedom: float
    low_frequency_variance: float
    """That of the noise's low frequencies, or 0 if the fit leaves too little of it."""


class Probes:
    """Perturb the data at random, and see how far the fit follows."""

    def __init__(self, objective: Objective, generator: torch.Generator) -> None:
        self._likelihoods = objective.likelihoods
        widest = max(objective.domain.size, *(one.data.numel() for one in self._likelihoods))
        count = min(_MAX_PROBES, math.ceil(_PROBED_VALUES / widest))
        self._shifts = [_perturbations(one, count, generator) for one in self._likelihoods]
        self.batch = count + 1

    def applied(self, objective: Objective) -> Objective:
        """The first item of the batch has the true data."""
        likelihoods = []
        for one, shifts in zip(objective.likelihoods, self._shifts, strict=True):
            if poisson := one.poisson:
                shifted = (poisson.counts + poisson.rate * shifts).clamp(min=0)
                poisson = replace(poisson, counts=torch.cat([poisson.counts, shifted]))
            gaussian = replace(one.gaussian, target=torch.cat([one.data, one.data + shifts]))
            likelihoods.append(replace(one, gaussian=gaussian, poisson=poisson))
        return replace(objective, likelihoods=likelihoods)

    def read(self, predictions: list[Tensor]) -> list[FitStatistics]:
        return list(map(_statistics, self._likelihoods, self._shifts, predictions))


def _perturbations(likelihood: Likelihood, count: int, generator: torch.Generator) -> Tensor:
    noise = white_noise(likelihood.data.expand(count, *likelihood.data.shape[1:]), generator)
    signs = (
        torch.complex(noise.real.sign(), noise.imag.sign()) if noise.is_complex() else noise.sign()
    )
    stds = likelihood.gaussian.weights.rsqrt()
    if poisson := likelihood.poisson:
        # A count is its own estimate of its variance, and must not be made negative.
        stds = torch.minimum(poisson.counts.sqrt(), poisson.counts / _PERTURBATION) / poisson.rate
    return signs * torch.where(likelihood.measured, _PERTURBATION * stds, 0)


def _statistics(likelihood: Likelihood, shifts: Tensor, predicted: Tensor) -> FitStatistics:
    root = likelihood.gaussian.weights.sqrt()
    residual, signs = root * (predicted[:1] - likelihood.data), root * shifts / _PERTURBATION
    followed, low_frequency_variance = root * (predicted[1:] - predicted[:1]) / _PERTURBATION, 0.0
    if axes := likelihood.operator.smooth_data_axes:
        left = float(total(smoothed(signs, axes) * smoothed(signs - followed, axes)).mean())
        if left >= _LEAST_LOW_FREQUENCIES:
            low_frequency_variance = float(total(smoothed(residual, axes).square())) / left
    degrees_of_freedom = total((signs.conj() * followed).real).mean()
    return FitStatistics(
        float(total(squared(residual))), float(degrees_of_freedom), low_frequency_variance
    )
