"""A criterion is a sum of convex terms F(K x). Every estimator works from these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from models.operators.base import LinearOperator
from models.operators.transforms import SceneTransform
from models.specs.priors import Bounds

_NEWTON_STEPS = 8


def squared(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square() if z.is_complex() else z.square()


def total(z: Tensor) -> Tensor:
    """One sum per item of the batch, in double precision."""
    return z.flatten(1).sum(1, dtype=torch.float64)


@dataclass(frozen=True, eq=False)
class Term(ABC):
    operator: LinearOperator

    @abstractmethod
    def value(self, z: Tensor) -> Tensor:
        """F(z), per item of the batch."""

    @abstractmethod
    def gradient(self, z: Tensor) -> Tensor: ...

    @abstractmethod
    def prox(self, v: Tensor, rho: float) -> Tensor:
        """The z that minimises F(z) + ρ ‖z − v‖² / 2."""

    @abstractmethod
    def typical_curvature(self, z: Tensor) -> float:
        """The typical ratio of F's slope to z near there."""


@dataclass(frozen=True, eq=False)
class Quadratic(Term):
    """Σ weights · |z − target|² / 2."""

    weights: Tensor
    target: Tensor | float = 0.0

    def value(self, z: Tensor) -> Tensor:
        return total(self.weights * squared(z - self.target)) / 2

    def gradient(self, z: Tensor) -> Tensor:
        return self.weights * (z - self.target)

    def prox(self, v: Tensor, rho: float) -> Tensor:
        return torch.addcmul(v, self.weights / (self.weights + rho), self.target - v)

    def curvature_times(self, x: Tensor) -> Tensor:
        """K' W K x."""
        return self.operator.weighted_gram(x, self.weights)

    def typical_curvature(self, z: Tensor | None = None) -> float:
        if self.weights.numel() == 1:
            return float(self.weights)
        used = self.weights[self.weights > 0]
        return float(used.log().mean().exp()) if used.numel() else 0.0


@dataclass(frozen=True, eq=False)
class PoissonLikelihood(Term):
    """The Poisson likelihood of `counts`, whose mean is rate · z + background."""

    counts: Tensor
    measured: Tensor
    rate: float
    background: float

    def expected(self, z: Tensor) -> Tensor:
        return self.rate * z + self.background

    def with_gain_times(self, factor: float) -> Self:
        return replace(
            self,
            counts=self.counts / factor,
            rate=self.rate / factor,
            background=self.background / factor,
        )

    def value(self, z: Tensor) -> Tensor:
        mean = self.expected(z).clamp(min=torch.finfo(z.dtype).tiny)
        deviance = (
            mean - self.counts + torch.xlogy(self.counts, self.counts) - self.counts * mean.log()
        )
        return total(deviance * self.measured)

    def gradient(self, z: Tensor) -> Tensor:
        return self.rate * self.measured * (1 - self.counts / self.expected(z).clamp(min=1e-12))

    def prox(self, v: Tensor, rho: float) -> Tensor:
        step = self.rate**2 / rho
        b, c = self.expected(v) - step, step * self.counts
        root = (b.square() + 4 * c).sqrt()
        # Of the two forms of the quadratic's solution, each is exact on its own side.
        mean = torch.where(b >= 0, (b + root) / 2, 2 * c / (root - b))
        return torch.where(self.measured, (mean - self.background) / self.rate, v)

    def typical_curvature(self, z: Tensor) -> float:
        counts = self.counts[:1][self.measured]
        return self.rate**2 / float(counts.add(1).log().mean().exp())


@dataclass(frozen=True, eq=False)
class LpPenalty(Term):
    """γ Σ |z − center|^β."""

    operator: SceneTransform
    beta: float
    gamma: float
    center: Tensor | float = 0.0

    def magnitude(self, z: Tensor) -> Tensor:
        if not self.operator.is_vector:
            return (z - self.center).abs()
        power = squared(z[:, :1])
        for axis in range(1, z.shape[1]):
            part = z[:, axis : axis + 1]
            power = power + squared(part) if z.is_complex() else power.addcmul_(part, part)
        return power.sqrt_()

    def value(self, z: Tensor) -> Tensor:
        return self.gamma * total(self.magnitude(z).pow(self.beta))

    def gradient(self, z: Tensor) -> Tensor:
        slope = self.magnitude(z).clamp_(min=1e-12).pow_(self.beta - 2).mul_(self.gamma * self.beta)
        return slope * (z if self.operator.is_vector else z - self.center)

    def prox(self, v: Tensor, rho: float) -> Tensor:
        step = self.gamma * self.beta / rho
        if self.beta == 2:
            return (v + step * self.center) / (1 + step)
        size = self.magnitude(v).clamp_(min=1e-20)
        if self.beta == 1:
            kept = size.clamp_(min=step).reciprocal_().mul_(-step).add_(1)
        else:
            kept = _shrunk_share(step * size.pow(self.beta - 2), self.beta - 1)
        return kept * v if self.operator.is_vector else self.center + kept * (v - self.center)

    def majorizer(self, size: Tensor) -> Quadratic:
        """The quadratic that touches it at coefficients of that size, as in IRLS."""
        return Quadratic(self.operator, self.gamma * self.beta * size ** (self.beta - 2))

    def typical_curvature(self, z: Tensor) -> float:
        # Where z is flat, the prior's own length stands in for its size.
        size = max(float(self.magnitude(z).mean()), 1e-3 * self.gamma ** (-1 / self.beta))
        return float(self.gamma * self.beta * size ** (self.beta - 2))


def _shrunk_share(c: Tensor, exponent: float) -> Tensor:
    """The t that solves t + c tᵃ = 1. In log t the equation is convex, so Newton is safe."""
    log_c = c.log()
    log_t = (-log_c / exponent).clamp(max=0)
    for _ in range(_NEWTON_STEPS):
        t, power = log_t.exp(), (log_c + exponent * log_t).exp()
        log_t = log_t - (t + power - 1) / (t + exponent * power)
    return log_t.exp()


@dataclass(frozen=True, eq=False)
class Box(Term):
    """Zero within the bounds. Solvers keep within them, so it is never evaluated outside."""

    bounds: Bounds

    def value(self, z: Tensor) -> Tensor:
        return total(torch.zeros_like(z))

    def gradient(self, z: Tensor) -> Tensor:
        return torch.zeros_like(z)

    def prox(self, v: Tensor, rho: float) -> Tensor:
        return v.clamp(*self.bounds)

    def typical_curvature(self, z: Tensor) -> float:
        return 0.0
