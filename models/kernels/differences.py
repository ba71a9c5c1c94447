"""The gradient's products in one pass over memory. A TV job is 1.3 to 1.6 times faster for it."""

from functools import lru_cache

import torch
from torch import Tensor

from models.kernels.loader import Kernels, compiled, threads_for

_LEAST_SIZE = 1024
"""Below it, the call costs more than torch's passes."""


class Differences:
    """For batches of arrays of one shape."""

    def __init__(self, shape: torch.Size, periodic: bool, library: Kernels) -> None:
        self._shape, self._library = shape, library
        self._grid = torch.tensor([*(1, 1, *shape)[-3:], periodic], device="cpu")

    @staticmethod
    def of(like: Tensor, periodic: bool) -> "Differences | None":
        """None where torch has to do the work, or does it as fast."""
        plain = like.is_cpu and not like.requires_grad
        return _planned(like.shape[1:], like.dtype, periodic) if plain else None

    def forward(self, x: Tensor) -> Tensor:
        field = x.new_empty(len(x), len(self._shape), *self._shape)
        self._run("forward", x.contiguous(), field)
        return field

    def adjoint(self, field: Tensor) -> Tensor:
        result = field.new_empty(len(field), *self._shape)
        self._run("adjoint", field.contiguous(), result)
        return result

    def curvature(self, x: Tensor, weights: Tensor) -> Tensor:
        result = x.new_empty(x.shape)
        weights = weights.to(x.dtype).expand(1, 1, *self._shape).contiguous()
        self._run("curvature", x.contiguous(), weights, result)
        return result

    def advance(self, move: Tensor, image: Tensor, dual: Tensor, *numbers: float) -> None:
        """The numbers are ρ, γ and the relaxation."""
        assert image.shape == dual.shape == (len(move), len(self._shape), *self._shape)
        self._run("advance", move.contiguous(), image, dual, *numbers)

    def _run(self, name: str, first: Tensor, *others: Tensor | float) -> None:
        assert all(other.dtype == first.dtype for other in others if isinstance(other, Tensor))
        values = len(first) * self._shape.numel()
        lines, threads = values // self._shape[-1], threads_for(2 * values)
        self._library.call(name, lines, threads, self._grid, first, *others)


@lru_cache(64)
def _planned(shape: torch.Size, dtype: torch.dtype, periodic: bool) -> Differences | None:
    if len(shape) > 3 or shape.numel() < _LEAST_SIZE:
        return None
    library = compiled("differences", dtype, len(shape))
    return Differences(shape, periodic, library) if library else None
