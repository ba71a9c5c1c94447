"""p(w) ∝ exp(−γ ‖w‖_β^β)."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from models.specs import requests

_TYPICAL_WEIGHT = 0.03  # Of a freshly initialised filter.
# The default's pull on a typical weight, per pixel of the data, for β = 1 and for β = 2.
_SPARSE_PULL, _SMOOTH_PULL = 3e-4, 1e-6


@dataclass(frozen=True)
class WeightPrior:
    beta: float
    gamma: float

    @classmethod
    def resolve(cls, given: requests.WeightPrior, pixels: int) -> Self:
        """A γ that is left out grows with the data, so that it matters at any size."""
        pull = _SPARSE_PULL ** (2 - given.beta) * _SMOOTH_PULL ** (given.beta - 1)
        default = pull * pixels / (given.beta * _TYPICAL_WEIGHT ** (given.beta - 1))
        return cls(given.beta, default if given.gamma is None else given.gamma)

    @property
    def precision(self) -> float:
        """Of the Gaussian with the same variance. A flat prior gets a wide one."""
        shape = math.gamma(1 / self.beta) / math.gamma(3 / self.beta)
        return float(shape * self.gamma ** (2 / self.beta)) or 1.0

    @torch.no_grad()
    def add_gradient(self, weights: list[nn.Parameter], scale: float) -> Tensor:
        """Of `scale` times γ ‖w‖_β^β, which it returns."""
        factor, total = scale * self.gamma, []
        for weight in weights:
            slope = weight if self.beta == 2 else weight.sign() * weight.abs().pow(self.beta - 1)
            assert weight.grad is not None
            weight.grad += slope * (factor * self.beta)
            total.append((slope * weight).sum())
        return factor * torch.stack(total).sum()
