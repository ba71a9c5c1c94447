"""The Gaussian whose negative log density is a sum of quadratic terms."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from models.operators.base import LinearMap
from models.solvers.conjugate_gradients import Solved, conjugate_gradients
from models.solvers.preconditioner import (
    CholeskyPreconditioner,
    CirculantPreconditioner,
    blended_inverse,
    is_small,
    preconditioner_for,
    white_noise,
)
from models.solvers.stationary import miniature
from models.solvers.terms import Quadratic, squared

_BATCH_VALUES = 1 << 20
_MAX_COSINE_SIDE = 8192
EXACT_TOLERANCE = 3e-4
"""Of a draw. Directions that the data miss hold much variance and little of the residual."""


class MarginalVariance(NamedTuple):
    variance: Tensor
    """Of each real component."""
    relative_error: float
    """The Monte Carlo error of each pixel's std, or 0 if it is exact."""
    converged: bool = True


class Gaussian:
    def __init__(
        self, terms: Sequence[Quadratic], tick: Callable[[], None], stiffness: Tensor | None = None
    ) -> None:
        """`stiffness` is a map of the prior's strength, if that differs widely between places."""
        self._terms = terms
        self._tick = tick
        self._domain = terms[0].operator.domain
        self._pointwise = all(term.operator.is_pointwise for term in terms)
        self._preconditioner = preconditioner_for(terms)
        self._precondition: LinearMap = self._preconditioner.solve
        if stiffness is not None and not is_small(terms):
            self._precondition = blended_inverse(terms, stiffness)

    def precision(self, x: Tensor) -> Tensor:
        first, *rest = (term.curvature_times(x) for term in self._terms)
        return sum(rest, first)

    def solve(
        self, b: Tensor, tolerance: float, start: Tensor | None = None, max_steps: int = 5000
    ) -> Solved:
        if self._pointwise:
            return Solved(b / self.precision(torch.ones_like(b[:1])), True)
        if self._preconditioner.is_exact:
            return Solved(self._preconditioner.solve(b), True)
        return conjugate_gradients(
            self.precision,
            b,
            self._domain.ndim,
            self._precondition,
            start=start,
            tolerance=tolerance,
            max_steps=max_steps,
            on_step=self._tick,
        )

    def mean(self, tolerance: float, start: Tensor | None = None, max_steps: int = 5000) -> Solved:
        zero = self._domain.zeros(1)
        first, *rest = (
            -t.operator.adjoint(t.gradient(t.operator.forward(zero))) for t in self._terms
        )
        return self.solve(sum(rest, first), tolerance, start, max_steps)

    def deviations(self, count: int, tolerance: float, generator: torch.Generator) -> Solved:
        """Draws of zero mean: P⁻¹ Σ K' √W n (Papandreou and Yuille 2010)."""
        zeros = self._domain.zeros(count)
        b = torch.zeros_like(zeros)
        for term in self._terms:
            image = term.operator.forward(zeros[:1])
            noise = white_noise(image.expand(count, *image.shape[1:]), generator)
            b += term.operator.adjoint(term.weights.sqrt() * noise)
        return self.solve(b, tolerance, max_steps=min(5000, round(3 / tolerance)))

    def draw(self, count: int, tolerance: float, generator: torch.Generator) -> Tensor:
        """Any number of `deviations`."""
        return torch.cat(
            [self.deviations(n, tolerance, generator).solution for n in self.batches(count)]
        )

    def batches(self, count: int) -> list[int]:
        """How to split that many draws so that they fit in memory."""
        widest = max(self._domain.size, math.prod(self._terms[0].operator.data_shape))
        step = max(1, _BATCH_VALUES // widest)
        return [min(step, count - start) for start in range(0, count, step)]

    def marginal_variance(
        self, dense_limit: int, draws: int, tolerance: float, generator: torch.Generator
    ) -> MarginalVariance:
        if (exact := self._exact_variance(dense_limit)) is not None:
            return MarginalVariance(exact.expand(self._domain.shape), 0.0)
        if small := miniature(self._terms):
            sampled = Gaussian(small.terms, self._tick)._sampled(draws, tolerance, generator)
            return sampled._replace(variance=small.enlarged(sampled.variance))
        return self._sampled(draws, tolerance, generator)

    def _sampled(
        self, draws: int, tolerance: float, generator: torch.Generator
    ) -> MarginalVariance:
        power, converged = torch.zeros_like(self._domain.zeros().real), True
        for count in self.batches(draws):
            solved = self.deviations(count, tolerance, generator)
            power += squared(solved.solution).sum(0)
            converged &= solved.converged
        components = 2 * draws if self._domain.is_complex else draws
        return MarginalVariance(power / components, 1 / math.sqrt(2 * components), converged)

    def _exact_variance(self, dense_limit: int) -> Tensor | None:
        domain, preconditioner = self._domain, self._preconditioner
        if self._pointwise:
            return 1 / self.precision(domain.zeros(1) + 1)[0].real
        if isinstance(preconditioner, CirculantPreconditioner) and preconditioner.is_exact:
            return preconditioner.inverse.diagonal()
        if (variance := self._variance_by_cosines()) is not None:
            return variance
        if isinstance(preconditioner, CholeskyPreconditioner):
            return preconditioner.variance()
        return (
            CholeskyPreconditioner(self._terms).variance() if domain.size <= dense_limit else None
        )

    def _variance_by_cosines(self) -> Tensor | None:
        """Denoising under a Tikhonov prior is diagonal in the cosine transform."""
        domain = self._domain
        if max(domain.shape) > _MAX_COSINE_SIDE or domain.periodic:
            return None
        tensor = domain.placement.tensor
        angles = [tensor(range(n)) * math.pi / n for n in domain.shape]
        waves = torch.meshgrid(*(2 - 2 * angle.cos() for angle in angles), indexing="ij")
        laplacian = torch.stack(waves).sum(0)
        eigenvalues = torch.zeros_like(laplacian)
        for term in self._terms:
            weight = term.weights.flatten()[0]
            if not bool((term.weights == weight).all()):
                return None
            if order := term.operator.derivative_order:
                eigenvalues += weight * laplacian**order
            elif term.operator.is_pointwise and term.operator.gram_is_circulant:
                eigenvalues += weight
            else:
                return None
        variance = 1 / eigenvalues
        for angle in angles:
            basis = (angle[:, None] * (tensor(range(len(angle))) + 0.5)).cos().square()
            variance = torch.tensordot(variance, basis / basis.sum(1, keepdim=True), ([0], [0]))
        return variance
