"""The prior's term γ ‖D f‖_β^β of a training criterion."""

from typing import Any

import torch
from torch import Tensor

from models.estimators.problem import penalty_form
from models.operators.transforms import TRANSFORMS, Map
from models.solvers.terms import squared
from models.specs.priors import Prior
from models.training.data.batches import Batch

_SMOOTHING = 1e-8
_NEGATIVE_STIFFNESS = 10.0


class Penalty:
    def __init__(self, prior: Prior, gamma: float, centre: float) -> None:
        """Both numbers are in the user's units. A batch's own prior mean replaces `centre`."""
        self.gamma = gamma
        self._centre = centre
        self._transform, self._beta = penalty_form(prior)
        self._nonnegative = getattr(prior, "nonnegative", False)

    def __call__(self, unknown: Tensor, batch: Batch) -> Tensor:
        """Summed over the batch."""
        operator, real = batch.observation.operator, unknown.real.dtype
        zero = (-batch.level / batch.spread).to(real)
        departure = unknown
        if batch.prior_mean is not None:
            departure = unknown - operator.extend(batch.prior_mean)
        elif self._transform in ("identity", "wavelet"):
            departure = unknown - ((self._centre - batch.level) / batch.spread).to(real)
        transform = TRANSFORMS[self._transform](operator)
        power = squared(_Mapped.apply(departure, transform))  # type: ignore[no-untyped-call]
        power = power.sum(1) if transform.is_vector else power
        weight = (self.gamma * batch.spread**self._beta).to(real)
        total = (weight * (power + _SMOOTHING).pow(self._beta / 2)).sum()
        if self._nonnegative:
            below = (zero - unknown).relu() / batch.observation.noise
            total = total + _NEGATIVE_STIFFNESS * below.square().sum() / 2
        return total


class _Mapped(torch.autograd.Function):
    """The maps work in place, which autograd cannot follow, and each knows its adjoint."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, transform: Map) -> Tensor:
        ctx.transform = transform
        return transform.forward(x).clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return ctx.transform.adjoint(gradients[0]), None
