"""What every estimator returns, in the user's units, and what an estimator is."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import ndtri

from models.common.errors import Notice
from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.problem import Problem
from models.noise.model import NoiseModel
from models.specs.priors import Bounds
from models.uncertainty.bounded_draws import within_bounds


class Fit(NamedTuple):
    """How the mean explains one data term."""

    residual: Values
    """Zero where nothing was measured."""
    noise: NoiseModel
    noise_factor: float = 1.0
    """How far the estimator raised the noise std, to that of `noise`."""
    nuisances: Mapping[str, Values] = MappingProxyType({})
    """The value of each, in the data's shape."""


class Probe(NamedTuple):
    """A little noise that was added to the first term's data, and how the unknown followed it."""

    noise: Values
    change: Values
    variance: float
    """Of that noise, over the variance of the measurement's."""


def normal_half_width(level: float) -> float:
    return float(ndtri((1 + level) / 2))


@dataclass
class Posterior:
    """Over the frame. For a complex scene, `std` and the intervals are those of its magnitude."""

    mean: Values
    bounds: Bounds
    std: Values | None = None
    """None from a quick look, which has only a mean."""
    draw: Callable[[int], Values] | None = None
    fits: list[Fit] = field(default_factory=list)
    half_width: Callable[[float], float] = normal_half_width
    """Of the interval at a level, in units of `std`."""
    quantiles: Callable[[float], tuple[Values, Values]] | None = None
    """The interval at a level, where there are draws enough to tell it."""
    std_parts: dict[str, Values] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    """Texts for the summary."""
    notices: list[Notice] = field(default_factory=list)
    degrees_of_freedom: float = math.nan
    """Of the fit, where the estimator has found them."""
    covers_nuisances: bool = False
    """Whether the terms' nuisances were solved for too, so that `std` allows for them."""
    covariance_times: Callable[[Values], Values] | None = None
    """Applies the covariance to a batch of scenes. Without it, regions need draws."""
    error_reach: int | None = None
    """Pixels beyond which errors are independent, if there is such a distance."""
    draws_are_gaussian: bool = True
    """Whether they know nothing of the bounds."""
    maps: dict[str, Values] = field(default_factory=dict)
    """Further results over the frame."""
    probe: Probe | None = None
    """If the estimator has drawn one anyway."""

    def __post_init__(self) -> None:
        self.mean = self._bounded(self.mean)

    def sample(self, count: int) -> Values:
        """Joint draws, on a new first axis."""
        assert self.draw
        draws = self.draw(count)
        if self.bounds.are_set and self.draws_are_gaussian and self.std is not None:
            return within_bounds(draws, self.mean, self.std, self.bounds)
        return self._bounded(draws)

    def interval(self, level: float) -> tuple[Values, Values]:
        assert self.std is not None
        if self.quantiles:
            lower, upper = self.quantiles(level)
        elif np.iscomplexobj(self.mean):
            reach, size = self.half_width(level) * self.std, np.abs(self.mean)
            lower, upper = (size - reach).clip(0), size + reach
        else:
            reach = self.half_width(level) * self.std
            lower, upper = self.mean - reach, self.mean + reach
        return self._bounded(lower), self._bounded(upper)

    def _bounded(self, values: Values) -> Values:
        return values.clip(*self.bounds) if self.bounds.are_set else values


class Estimator(Protocol):
    batch: int
    """How many problems it likes at once."""
    bytes_per_pixel: int
    """Of working memory, at most."""

    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]: ...

    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        """With every number fixed that the tiles of one slice share, and the noise of each sample.

        `samples` are small parts of the slice, and `overview` is all of it, thinned.
        """
