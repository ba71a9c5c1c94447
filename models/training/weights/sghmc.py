"""Stochastic gradient Hamiltonian Monte Carlo (Chen, Fox and Guestrin 2014).

    v ← (1 − α) v − η ĝ + N(0, 2 α η − η² V)        w ← w + v

ĝ is a batch's estimate of the gradient of −log p(w | data), and V is its variance. Each weight's η
follows from its V, so that the batches supply a fixed share of the chain's noise.
"""

from collections.abc import Callable

import torch
from torch import Tensor

_FRICTION = 0.1
_BATCH_NOISE_SHARE = 0.1
# Batches add most noise where gradients are correlated. This bounds, per pixel, what that adds
# to the energy.
_MOST_EXCESS = 0.1
_LONGEST_STEP = 1e-3
_OUTLIER = 6.0  # In stds. One such batch would destabilise the chain.


class Chain:
    def __init__(
        self,
        weights: list[Tensor],
        gradient: Callable[[], list[Tensor]],
        generator: torch.Generator,
    ) -> None:
        self._weights = weights
        self._gradient = gradient
        self._generator = generator
        self._velocity = torch.zeros_like(_flat(weights))
        self._variance = self._step = self._noise_std = torch.zeros_like(self._velocity)

    def tune(self, gradients: list[Tensor], pixels: int, batch_pixels: float) -> None:
        """From flat gradients at the mode, where they are all noise."""
        sample = torch.stack(gradients)
        self._variance = sample.square().mean(0).clamp(min=1e-12)
        scores = sample / self._variance.sqrt()
        overlaps = (scores @ scores.T).triu(1)
        # The Frobenius norm of the gradients' correlations bounds their largest eigenvalue.
        coupling = float(overlaps.square().sum() / max(1, len(sample) * (len(sample) - 1) / 2))
        stiffest = max(1.0, coupling**0.5) * min(1.0, batch_pixels / pixels)
        share = min(
            _BATCH_NOISE_SHARE,
            2 * _MOST_EXCESS * pixels / sample.shape[1],
            0.25 / _FRICTION / stiffest,
        )
        longest = _FRICTION * _LONGEST_STEP**2 / 2
        self._step = (2 * _FRICTION * share / self._variance).clamp(max=longest)
        self._noise_std = (2 * _FRICTION * self._step - self._step.square() * self._variance).sqrt()

    def flat_gradient(self) -> Tensor:
        return _flat(self._gradient()).nan_to_num(0, 0, 0)

    def advance(self) -> None:
        limit = _OUTLIER * self._variance.sqrt()
        force = self._step * self.flat_gradient().clamp(-limit, limit)
        noise = torch.randn(force.shape, generator=self._generator, device=force.device)
        self._velocity = (1 - _FRICTION) * self._velocity - force + self._noise_std * noise
        with torch.no_grad():
            moves = self._velocity.split([weight.numel() for weight in self._weights])
            for weight, move in zip(self._weights, moves, strict=True):
                weight += move.view(weight.shape)


def _flat(tensors: list[Tensor]) -> Tensor:
    return torch.cat([tensor.detach().reshape(-1) for tensor in tensors])
