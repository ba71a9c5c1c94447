"""The Gaussian whose negative log density is a sum of quadratic terms."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from models.operators.transforms import Gradient, Laplacian
from models.solvers.conjugate_gradients import Solved, conjugate_gradients
from models.solvers.preconditioner import (
    CholeskyPreconditioner,
    CirculantPreconditioner,
    preconditioner_for,
    white_noise,
)
from models.solvers.stationary import miniature
from models.solvers.terms import Quadratic, squared

_BATCH_VALUES = 1 << 20
_MAX_COSINE_SIDE = 8192


class Spread(NamedTuple):
    variance: Tensor
    """Of each real component."""
    relative_error: float
    """The Monte Carlo error of each pixel's std, or 0 if it is exact."""
    converged: bool = True


class Gaussian:
    def __init__(self, terms: Sequence[Quadratic], tick: Callable[[], None]) -> None:
        self._terms = terms
        self._tick = tick
        self._operator = terms[0].map.operator
        self._pointwise = all(term.map.is_pointwise for term in terms)
        self._metric = preconditioner_for(terms)

    def precision(self, x: Tensor) -> Tensor:
        first, *rest = (term.curvature_times(x) for term in self._terms)
        return sum(rest, first)

    def solve(
        self, b: Tensor, tolerance: float, start: Tensor | None = None, max_steps: int = 5000
    ) -> Solved:
        if self._pointwise:
            return Solved(b / self.precision(torch.ones_like(b[:1])), True)
        if self._metric.is_exact:
            return Solved(self._metric.solve(b), True)
        return conjugate_gradients(
            self.precision,
            b,
            self._operator.ndim,
            self._metric.solve,
            start=start,
            tolerance=tolerance,
            max_steps=max_steps,
            on_step=self._tick,
        )

    def mean(self, tolerance: float, start: Tensor | None = None, max_steps: int = 5000) -> Solved:
        zero = self._operator.zeros(1)
        first, *rest = (-t.map.adjoint(t.gradient(t.map.forward(zero))) for t in self._terms)
        return self.solve(sum(rest, first), tolerance, start, max_steps)

    def deviations(self, count: int, tolerance: float, generator: torch.Generator) -> Solved:
        """Draws less the mean: P⁻¹ Σ K' √W n (Papandreou and Yuille 2010)."""
        zeros = self._operator.zeros(count)
        b = torch.zeros_like(zeros)
        for term in self._terms:
            image = term.map.forward(zeros[:1])
            noise = white_noise(image.expand(count, *image.shape[1:]), generator)
            b += term.map.adjoint(term.weights.sqrt() * noise)
        return self.solve(b, tolerance, max_steps=min(5000, round(3 / tolerance)))

    def batches(self, count: int) -> list[int]:
        """How to split that many draws so that they fit in memory."""
        widest = max(self._operator.size, math.prod(self._operator.data_shape))
        step = max(1, _BATCH_VALUES // widest)
        return [min(step, count - start) for start in range(0, count, step)]

    def spread(
        self, dense_limit: int, draws: int, tolerance: float, generator: torch.Generator
    ) -> Spread:
        if (exact := self._exact_variance(dense_limit)) is not None:
            return Spread(exact.expand(self._operator.shape), 0.0)
        if small := miniature(self._terms):
            spread = Gaussian(small.terms, self._tick)._sampled(draws, tolerance, generator)
            return spread._replace(variance=small.enlarged(spread.variance))
        return self._sampled(draws, tolerance, generator)

    def _sampled(self, draws: int, tolerance: float, generator: torch.Generator) -> Spread:
        power, converged = torch.zeros_like(self._operator.zeros().real), True
        for count in self.batches(draws):
            solved = self.deviations(count, tolerance, generator)
            power += squared(solved.solution).sum(0)
            converged &= solved.converged
        components = 2 * draws if self._operator.is_complex else draws
        return Spread(power / components, 1 / math.sqrt(2 * components), converged)

    def _exact_variance(self, dense_limit: int) -> Tensor | None:
        operator, metric = self._operator, self._metric
        if self._pointwise:
            return 1 / self.precision(operator.zeros(1) + 1)[0].real
        if isinstance(metric, CirculantPreconditioner) and metric.is_exact:
            return metric.inverse.diagonal()
        if (variance := self._variance_by_cosines()) is not None:
            return variance
        if isinstance(metric, CholeskyPreconditioner):
            return metric.variance()
        return (
            CholeskyPreconditioner(self._terms).variance() if operator.size <= dense_limit else None
        )

    def _variance_by_cosines(self) -> Tensor | None:
        """Denoising under a Tikhonov prior is diagonal in the cosine transform."""
        operator = self._operator
        if max(operator.shape) > _MAX_COSINE_SIDE or operator.periodic:
            return None
        tensor = operator.placement.tensor
        angles = [tensor(range(n)) * math.pi / n for n in operator.shape]
        waves = torch.meshgrid(*(2 - 2 * angle.cos() for angle in angles), indexing="ij")
        laplacian = torch.stack(waves).sum(0)
        eigenvalues = torch.zeros_like(laplacian)
        for term in self._terms:
            weight = term.weights.flatten()[0]
            if not bool((term.weights == weight).all()):
                return None
            if isinstance(term.map, Gradient):
                eigenvalues += weight * laplacian ** (2 if isinstance(term.map, Laplacian) else 1)
            elif term.map.is_pointwise and term.map.is_circulant:
                eigenvalues += weight
            else:
                return None
        variance = 1 / eigenvalues
        for angle in angles:
            basis = (angle[:, None] * (tensor(range(len(angle))) + 0.5)).cos().square()
            variance = torch.tensordot(variance, basis / basis.sum(1, keepdim=True), ([0], [0]))
        return variance
