"""Muon for the inner filters and Adam for the rest.

Muon (Jordan et al. 2024) steps along the orthogonalised momentum. Torch's own takes only
matrices, one at a time and always in bfloat16, which many processors emulate slowly.
"""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor, nn

from models.runtime import has_fast_bfloat16

_MUON_RATE, _ADAM_RATE, _SCALAR_RATE = 0.01, 0.002, 0.02
_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # Muon's published coefficients.
_LEAST_FILTERS = 16  # Narrow layers are the outputs, which Muon leaves to Adam.


class Optimizer:
    def __init__(self, network: nn.Module, weight_decay: float = 0.0) -> None:
        """`weight_decay` is the share that the filters shrink by in a step at the full rate."""
        self._weight_decay = weight_decay
        self._filters: dict[str, list[nn.Parameter]] = defaultdict(list)
        others: list[nn.Parameter] = []
        scalars: list[nn.Parameter] = []
        for name, weight in network.named_parameters():
            if weight.ndim > 2 and len(weight) >= _LEAST_FILTERS:
                self._filters[str(weight.shape)].append(weight)
            else:
                (scalars if "." not in name else others).append(weight)
        self._momenta: dict[str, Tensor] = {}
        self._adam = torch.optim.Adam([{"params": others}, {"params": scalars}], fused=True)

    def state(self) -> dict[str, Any]:
        return {"momenta": self._momenta, "adam": self._adam.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self._momenta = state["momenta"]
        self._adam.load_state_dict(state["adam"])

    @torch.no_grad()
    def step(self, rate: float, boost: float = 1.0) -> None:
        """`rate` is the share of the full learning rate. `boost` leaves Adam's filters alone."""
        fulls = (_ADAM_RATE, boost * _SCALAR_RATE)
        for group, full in zip(self._adam.param_groups, fulls, strict=True):
            group["lr"] = rate * full
        self._adam.step()
        for shape, weights in self._filters.items():
            gradient = torch.stack([w.grad.flatten(1) for w in weights if w.grad is not None])
            momentum = self._momenta.setdefault(shape, torch.zeros_like(gradient))
            momentum.lerp_(gradient, 1 - _MOMENTUM)
            directions = _orthogonalize(gradient.lerp_(momentum, _MOMENTUM))
            for weight, direction in zip(weights, directions, strict=True):
                if self._weight_decay:
                    weight.mul_(1 - rate * self._weight_decay)
                weight.sub_(direction.reshape(weight.shape), alpha=rate * boost * _MUON_RATE)


def _orthogonalize(matrices: Tensor) -> Tensor:
    """Push every singular value toward 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalize(matrices.mT).mT
    x: Tensor = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)
    x = x.bfloat16() if has_fast_bfloat16(x.device) else x
    a, b, c = _NEWTON_SCHULZ
    for _ in range(4):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x.float()
