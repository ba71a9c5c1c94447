"""Errors with a given std at each pixel, whose correlations come from a Gaussian approximation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from models.operators.base import LinearMap
from models.operators.circulant import Circulant, fast_size
from models.operators.domain import Domain
from models.operators.smoothing import smoothed
from models.operators.transforms import Gradient, Pixels
from models.solvers.gaussian import EXACT_TOLERANCE, Gaussian, MarginalVariance
from models.solvers.terms import Quadratic, squared
from models.specs.saved_model import REGION_SIDES

_DENSE_SIZE, _DRAWS, _TOLERANCE = 1500, 12, 0.01
"""An approximation's variance need not be exact, and is smoothed where it comes from draws."""
_LEVEL_PRECISION = 0.016
"""Over the gradient's. It gives the power 1 / k² of photographs, down to 0.02 cycles a pixel."""
_MATCHING_ROUNDS, _MOST_CHANGE = 2, 5.0  # What is left is scaled away pixel by pixel.
_MATCHING_TOLERANCE, _MATCHING_SHARE = 0.02, 4
_PILOT_VALUES, _MOST_PILOTS, _ENOUGH_DRAWS = 1 << 17, 600, 400
"""A small problem gets enough draws to need no smoothing."""
_LEAST_VARIANCE = 1e-3  # Over the mean. Stiffer pixels would only slow the solver.
_CANCELLING = 500.0  # A pixel's variance over that of the noise.
_CYCLES_PER_SIDE = 0.3  # Where the mean over a square has most of its variance.


def approximate_variance(gaussian: Gaussian, generator: torch.Generator) -> MarginalVariance:
    marginal = gaussian.marginal_variance(_DENSE_SIZE, _DRAWS, _TOLERANCE, generator)
    if not marginal.relative_error:
        return marginal
    return marginal._replace(variance=smoothed(marginal.variance, marginal.variance.ndim))


@dataclass(frozen=True)
class ScaledErrors:
    """scale · filtered(x), where x is drawn from the Gaussian. The filter is symmetric."""

    gaussian: Gaussian
    scale: Tensor
    generator: torch.Generator
    filtered: LinearMap = torch.positive
    tolerance: float = EXACT_TOLERANCE

    def draw(self, count: int) -> Tensor:
        counts = self.gaussian.batches(count)
        parts = (self.gaussian.draw(n, self.tolerance, self.generator) for n in counts)
        return torch.cat([self.filtered(part) * self.scale for part in parts])

    def covariance_times(self, x: Tensor) -> Tensor:
        # The error of a variance is of second order in that of the solve.
        tolerance, parts = self.tolerance**0.5, x.split(self.gaussian.batches(len(x)))
        solved = (self.gaussian.solve(self.filtered(b * self.scale), tolerance) for b in parts)
        return torch.cat([self.filtered(one.solution) * self.scale for one in solved])


class MatchedGaussian:
    """A posterior under a smoothness prior whose strength varies so that it has about `variance`.

    So errors go together as the measurement decides, and the std is the estimator's own.
    """

    def __init__(
        self,
        likelihood: Quadratic,
        variance: Tensor,
        generator: torch.Generator,
        tick: Callable[[], None],
    ) -> None:
        self._likelihood, self._generator, self._tick = likelihood, generator, tick
        self._variance, self.domain = variance, likelihood.operator.domain
        count = min(max(_PILOT_VALUES // self.domain.size, _DRAWS), _MOST_PILOTS)
        wanted = self._smoothed(variance + _LEAST_VARIANCE * variance.mean(), 1)
        self._weights = 1 / wanted / (2 * self.domain.ndim)
        for _ in range(_MATCHING_ROUNDS):
            draws = self.given().draw(count // _MATCHING_SHARE, _MATCHING_TOLERANCE, generator)
            ratio = self._smoothed(_power(draws), 3) / self._smoothed(wanted, 2)
            self._weights = self._weights * ratio.clamp(1 / _MOST_CHANGE, _MOST_CHANGE)
        self._pilot = self.given().draw(count, _TOLERANCE, generator)

    def given(self, further: Sequence[Quadratic] = ()) -> Gaussian:
        slopes = Quadratic(Gradient(self.domain), self._weights[None, None])
        level = Quadratic(Pixels(self.domain), _LEVEL_PRECISION * self._weights[None])
        return Gaussian([self._likelihood, *further, slopes, level], self._tick, self._weights)

    def errors(self, gains: Sequence[float], further: Sequence[Quadratic] = ()) -> ScaledErrors:
        """`gains` are a calibration's, for each scale. Further measurements narrow the errors."""
        filtered = _filter_by_scale(self.domain, gains)
        scale = self._scale(filtered(self._pilot))
        return ScaledErrors(self.given(further), scale, self._generator, filtered, _TOLERANCE)

    def examples(self, gains: Sequence[float]) -> Tensor:
        """Draws of those errors that need no further solve."""
        draws = _filter_by_scale(self.domain, gains)(self._pilot)
        return draws * self._scale(draws)

    def _scale(self, draws: Tensor) -> Tensor:
        found, likelihood = _power(draws), self._likelihood
        seen = likelihood.curvature_times(self.domain.zeros(1) + 1)[0].real
        if len(draws) < _ENOUGH_DRAWS:
            # A pixel that was not measured differs from its neighbours, and must stay so.
            own = torch.ones_like(found)
            if likelihood.operator.is_pointwise:
                own = 1 / (seen + 2 * self.domain.ndim * self._weights)
            found = own * self._smoothed(found / own, 2)
        scale = (self._variance / found).sqrt()
        if not likelihood.operator.is_local_mean:
            return scale
        # Around an unresolved spot, large errors cancel in the data, unless scaled unevenly.
        excess = self._smoothed(self._variance * seen, 3) / _CANCELLING
        return scale ** (1 / (1 + excess.square()))

    def _smoothed(self, values: Tensor, passes: int) -> Tensor:
        for _ in range(passes):
            values = smoothed(values, self.domain.ndim)
        return values


def _power(draws: Tensor) -> Tensor:
    return squared(draws).mean(0) / (1 + draws.is_complex())


def _filter_by_scale(domain: Domain, gains: Sequence[float]) -> LinearMap:
    if not gains:
        return torch.positive
    padding = max(REGION_SIDES) * (not domain.periodic)
    grid = tuple(fast_size(n + min(n, padding)) if padding else n for n in domain.shape)
    like = Circulant(grid, domain.placement.tensor(1.0), domain.is_complex)
    radii = np.sqrt(sum(f.square().cpu().numpy() for f in like.frequencies()))
    sides = np.log(_CYCLES_PER_SIDE / radii.clip(1e-6))
    logs = np.interp(sides, np.log([1, *REGION_SIDES]), np.log([1, *gains]))
    return like.with_spectrum(domain.placement.tensor(np.exp(logs)))
