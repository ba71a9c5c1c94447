"""Draws with a given std at each pixel, whose correlations come from a Gaussian approximation."""

from collections.abc import Callable

import torch
from torch import Tensor

from models.operators.smoothing import smoothed
from models.operators.transforms import Gradient, Pixels
from models.solvers.gaussian import EXACT_TOLERANCE, Gaussian, Spread
from models.solvers.terms import Quadratic

_DENSE_SIZE, _DRAWS, _TOLERANCE = 1500, 12, 0.01
"""An approximation's variance need not be exact, and is smoothed where it comes from draws."""
_LEVEL_PRECISION = 0.016
"""Over the gradient's. It gives the power 1 / k² of photographs, down to 0.02 cycles a pixel."""
_MATCHING_ROUNDS, _MOST_CHANGE = 3, 5.0  # What is left is scaled away pixel by pixel.


def approximate_variance(gaussian: Gaussian, generator: torch.Generator) -> Spread:
    spread = gaussian.spread(_DENSE_SIZE, _DRAWS, _TOLERANCE, generator)
    if not spread.relative_error:
        return spread
    return spread._replace(variance=smoothed(spread.variance, spread.variance.ndim))


def rescaled_draws(
    gaussian: Gaussian, count: int, ratio: Tensor, generator: torch.Generator
) -> Tensor:
    """Deviations with `ratio` times the Gaussian's variance."""
    return gaussian.draw(count, EXACT_TOLERANCE, generator) * ratio.sqrt()


def matching_prior(
    likelihood: Quadratic, variance: Tensor, generator: torch.Generator, tick: Callable[[], None]
) -> list[Quadratic]:
    """A smoothness prior of varying strength, under which the posterior has about that variance."""
    domain = likelihood.operator.domain

    def prior(weights: Tensor) -> list[Quadratic]:
        slopes = Quadratic(Gradient(domain), weights[None, None])
        return [slopes, Quadratic(Pixels(domain), _LEVEL_PRECISION * weights[None])]

    weights = 1 / smoothed(variance, domain.ndim) / (2 * domain.ndim)
    for _ in range(_MATCHING_ROUNDS):
        found = approximate_variance(Gaussian([likelihood, *prior(weights)], tick), generator)
        ratio = smoothed(found.variance, domain.ndim) / smoothed(variance, domain.ndim)
        weights = weights * ratio.clamp(1 / _MOST_CHANGE, _MOST_CHANGE)
    return prior(weights)
