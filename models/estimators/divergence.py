"""How well an estimate fits, and how many degrees of freedom it spent on that."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from models.estimators.problem import Problem
from models.operators.smoothing import smoothed
from models.solvers.preconditioner import white_noise
from models.solvers.terms import squared, total

_NUDGE = 0.2
_PROBED_VALUES = 1 << 15
_MAX_PROBES = 16
_LEAST_SLOW_FREEDOM = 100


class Fit(NamedTuple):
    misfit: float
    """The sum of squared residuals, in units of the noise."""
    freedom: float
    slow_variance: float
    """That of the noise's slowly varying part, or 0 if the fit leaves too little of it."""


class Probes:
    """Nudge the data at random, and see how far the fit follows (Ramani, Blu and Unser 2008)."""

    def __init__(self, problem: Problem, generator: torch.Generator) -> None:
        fit = problem.fit
        assert isinstance(fit.target, Tensor)
        widest = max(fit.target.numel(), problem.operator.size)
        count = min(_MAX_PROBES, math.ceil(_PROBED_VALUES / widest))
        noise = white_noise(fit.target.expand(count, *fit.target.shape[1:]), generator)
        signs = (
            torch.view_as_complex(torch.view_as_real(noise).sign())
            if noise.is_complex()
            else noise.sign()
        )
        self._weights = fit.weights
        stds = fit.weights.rsqrt()
        if counts := problem.counts:
            # A count is its own estimate of its variance, and a nudge must not make it negative.
            stds = torch.minimum(counts.counts.sqrt(), counts.counts / _NUDGE) / counts.rate
        self._nudges = signs * torch.where(fit.weights > 0, _NUDGE * stds, 0)
        self._targets = torch.cat([fit.target, fit.target + self._nudges])
        self._ordered_axes = problem.operator.smooth_data_axes
        self.batch = count + 1

    def applied(self, problem: Problem) -> Problem:
        """The first item of the batch has the true data."""
        if counts := problem.counts:
            nudged = (counts.counts + counts.rate * self._nudges).clamp(min=0)
            counts = replace(counts, counts=torch.cat([counts.counts, nudged]))
        return replace(problem, fit=replace(problem.fit, target=self._targets), counts=counts)

    def read(self, predicted: Tensor) -> Fit:
        """In units of the noise that the probes were made for."""
        root = self._weights.sqrt()
        residual = root * (predicted[:1] - self._targets[:1])
        signs, followed = (
            root * self._nudges / _NUDGE,
            root * (predicted[1:] - predicted[:1]) / _NUDGE,
        )
        slow_variance = 0.0
        if axes := self._ordered_axes:
            left = float(total(smoothed(signs, axes) * smoothed(signs - followed, axes)).mean())
            if left >= _LEAST_SLOW_FREEDOM:
                slow_variance = float(total(smoothed(residual, axes).square())) / left
        freedom = total((signs.conj() * followed).real).mean()
        return Fit(float(total(squared(residual))), float(freedom), slow_variance)
