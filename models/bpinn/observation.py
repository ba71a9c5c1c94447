"""A batch of measurements in the network's units, and the step that makes an estimate fit them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from models.linalg.conjugate_gradients import conjugate_gradients, inner
from models.operators.convolution import Convolution

# The network is trained with these few steps, and learns to make up for what they leave.
_STEPS_AT_AN_EDGE, _STEPS_WITH_GAPS = 3, 10


@dataclass(frozen=True)
class Observation:
    operator: Convolution
    data: Tensor
    """(batch, ...), zero where nothing was measured."""
    noise: Tensor
    """The typical noise std of each item, with the data's number of axes."""
    relative_variance: Tensor | None = None
    measured: Tensor | None = None

    def first_guess(self) -> Tensor:
        return self._on_unknown(self.data)

    @cached_property
    def noise_map(self) -> Tensor:
        if self.relative_variance is None:
            return self.noise.expand(-1, *self.operator.shape)
        return self.noise * self._on_unknown(self.relative_variance.sqrt())

    @cached_property
    def unseen(self) -> Tensor:
        """The share of each pixel's light that falls on no measured sample."""
        operator = self.operator
        measured = torch.ones_like(self.data[:1]) if self.measured is None else self.measured
        seen: Tensor = operator.adjoint(measured) * operator.blur.downsample**operator.ndim
        return (1 - seen).expand(len(self.data), *operator.shape)

    def residual(self, estimate: Tensor) -> Tensor:
        return self._masked(self.data - self.operator.forward(estimate))

    def posterior_mean(self, prior_mean: Tensor, damping: Tensor) -> Tensor:
        """f̄ + H'(H H' + λ)⁻¹ (g − H f̄). In this form the edge slows the solver least."""
        solution = _ImplicitSolve.apply(self.residual(prior_mean), damping, self)  # type: ignore[no-untyped-call]
        return prior_mean + self.operator.adjoint(solution)

    def solve(self, b: Tensor, damping: Tensor) -> Tensor:
        """(H H' + λ)⁻¹ b, over the measured samples."""
        operator = self.operator
        gram = operator.data_gram
        inverse = gram.with_spectrum(1 / (gram.spectrum + damping))
        uniform = self.measured is None and self.relative_variance is None
        if uniform and operator.periodic:
            return inverse(b)
        diagonal = self.weighted(damping)
        return conjugate_gradients(
            lambda y: self._masked(operator.apply_data_gram(y) + diagonal * y),
            self._masked(b),
            operator.ndim,
            lambda r: self._masked(inverse(r)),
            tolerance=0,
            max_steps=_STEPS_AT_AN_EDGE if uniform else _STEPS_WITH_GAPS,
        ).solution

    def weighted(self, y: Tensor) -> Tensor:
        return y if self.relative_variance is None else y * self.relative_variance

    def _masked(self, y: Tensor) -> Tensor:
        return y if self.measured is None else y * self.measured

    def _on_unknown(self, y: Tensor) -> Tensor:
        if (stride := self.operator.blur.downsample) > 1:
            for axis in range(1, y.ndim):
                y = y.repeat_interleave(stride, axis)
        return self.operator.extend(y)


class _ImplicitSolve(torch.autograd.Function):
    """Differentiates the solved equation, which is cheaper than retracing the solver."""

    @staticmethod
    def forward(ctx: Any, b: Tensor, damping: Tensor, observation: Observation) -> Tensor:
        solution = observation.solve(b, damping)
        ctx.observation = observation
        ctx.save_for_backward(solution, damping)
        return solution

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        solution, damping = ctx.saved_tensors
        observation: Observation = ctx.observation
        pulled = observation.solve(gradients[0], damping)
        return pulled, -inner(pulled, observation.weighted(solution), solution.ndim - 1), None
