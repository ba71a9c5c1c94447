"""The negative log posterior J, in units where the data and the operators are near 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from models.operators.base import LinearOperator
from models.operators.domain import Domain
from models.operators.transforms import Pixels
from models.solvers.preconditioner import is_small
from models.solvers.terms import Box, LpPenalty, PoissonLikelihood, Quadratic, Term
from models.specs.priors import Bounds


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of one measurement."""

    gaussian: Quadratic
    """The likelihood itself, or an approximation of `poisson`. It may be of whitened data."""
    instrument: LinearOperator
    """H itself."""
    poisson: PoissonLikelihood | None
    count: int
    """How many real numbers were measured."""
    unit: float
    """What 1 is in the user's units."""
    noise_range: tuple[float, float] = (1.0, 1.0)
    """The least and greatest factor by which a fit may still change the noise std."""
    noise_factor: float = 1.0
    """The noise std in use, over the one that it started with."""

    @property
    def operator(self) -> LinearOperator:
        return self.gaussian.operator

    @property
    def data(self) -> Tensor:
        assert isinstance(self.gaussian.target, Tensor)
        return self.gaussian.target

    @property
    def measured(self) -> Tensor:
        return (self.gaussian.weights > 0).expand(1, *self.operator.data_shape)

    def with_noise_times(self, factor: float) -> Self:
        return replace(
            self,
            gaussian=replace(self.gaussian, weights=self.gaussian.weights / factor**2),
            poisson=self.poisson and self.poisson.with_gain_times(factor**2),
            noise_range=(self.noise_range[0] / factor, self.noise_range[1] / factor),
            noise_factor=self.noise_factor * factor,
        )


@dataclass(frozen=True, eq=False)
class Objective:
    likelihoods: Sequence[Likelihood]
    penalty: LpPenalty
    reference: Quadratic | None
    bounds: Bounds
    unit: float
    """What 1 is in the user's units, for the unknown."""
    given_gamma: float | None = None
    coefficient_sizes: tuple[float, float] | None = None
    """For a tile: the mean and the root mean square of |D f| over the whole slice."""
    degrees_of_freedom: float = math.nan
    """Of the mode, if they were found while γ was chosen."""

    @property
    def domain(self) -> Domain:
        return self.penalty.operator.domain

    @property
    def is_gaussian(self) -> bool:
        return self.penalty.beta == 2 and not (self.bounds.are_set or self.has_counts)

    @property
    def has_counts(self) -> bool:
        return any(likelihood.poisson for likelihood in self.likelihoods)

    @property
    def has_free_noise(self) -> bool:
        return any(low < high for low, high in (one.noise_range for one in self.likelihoods))

    @property
    def is_small(self) -> bool:
        return is_small(self.terms)

    @property
    def terms(self) -> list[Term]:
        """The likelihoods, the penalty, and then any others."""
        terms: list[Term] = [one.poisson or one.gaussian for one in self.likelihoods]
        terms += [self.penalty, self.reference] if self.reference else [self.penalty]
        return terms + ([Box(Pixels(self.domain), self.bounds)] if self.bounds.are_set else [])

    @property
    def data_quadratics(self) -> list[Quadratic]:
        """All that is known without the prior, as Gaussians."""
        gaussians = [likelihood.gaussian for likelihood in self.likelihoods]
        return [*gaussians, self.reference] if self.reference else gaussians

    @property
    def quadratics(self) -> list[Quadratic]:
        """The terms of a Gaussian problem."""
        weight = self.domain.placement.tensor(2 * self.penalty.gamma)
        return [
            *self.data_quadratics,
            Quadratic(self.penalty.operator, weight, self.penalty.center),
        ]

    @property
    def gamma(self) -> float:
        """In the user's units."""
        return float(self.penalty.gamma / self.unit**self.penalty.beta)

    def with_gamma(self, gamma: float) -> Self:
        return replace(self, penalty=replace(self.penalty, gamma=gamma))

    def with_noise_times(self, factors: Sequence[float]) -> Self:
        pairs = zip(self.likelihoods, factors, strict=True)
        return replace(self, likelihoods=[one.with_noise_times(factor) for one, factor in pairs])

    def without_counts(self) -> Self:
        return replace(self, likelihoods=[replace(one, poisson=None) for one in self.likelihoods])
