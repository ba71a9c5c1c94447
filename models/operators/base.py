"""What every operator offers. Tensors have any leading batch axes, then the operator's own."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.operators.circulant import Circulant, last_axes
from models.solvers.conjugate_gradients import LinearMap
from models.specs.arrays import Values
from models.specs.base import Shape


@dataclass(frozen=True)
class Placement:
    """The precision and device to compute in."""

    dtype: torch.dtype = torch.float32
    device: torch.device = torch.device("cpu")  # noqa: RUF009 (immutable)

    def tensor(self, values: object) -> Tensor:
        tensor = (
            values
            if isinstance(values, Tensor)
            else torch.as_tensor(np.asarray(values), device="cpu")
        )
        dtype = self.dtype.to_complex() if tensor.is_complex() else self.dtype
        return tensor.to(self.device, dtype)


class LinearOperator(ABC):
    """The linear map H from the unknown to the data.

    The unknown may reach beyond the result: `margins` says how far, before and after, per axis.
    """

    is_complex = False
    periodic = False
    """Whether the unknown wraps around, so that priors couple its opposite edges."""
    gram_is_circulant = False
    """Whether `gram` is H'H itself rather than a likeness."""
    data_inverse_is_exact = False
    smooth_data_axes = 0
    """Along how many of the data's last axes the signal is smooth, and errors may be too."""
    is_pointwise = False
    """Whether each sample sees only the pixel at its own place."""

    def __init__(
        self,
        data_shape: Shape,
        result_shape: Shape,
        placement: Placement,
        margins: tuple[tuple[int, int], ...] | None = None,
    ) -> None:
        self.data_shape = data_shape
        self.result_shape = result_shape
        self.placement = placement
        self.margins = margins or ((0, 0),) * len(result_shape)
        self.shape = tuple(n + sum(m) for n, m in zip(result_shape, self.margins, strict=True))

    @abstractmethod
    def forward(self, f: Tensor) -> Tensor:
        """H f."""

    @abstractmethod
    def adjoint(self, g: Tensor) -> Tensor:
        """H' g, conjugated if H is complex."""

    @property
    @abstractmethod
    def gram(self) -> Circulant:
        """A shift-invariant likeness of H'H, which solvers use as a preconditioner."""

    def apply_data_gram(self, y: Tensor) -> Tensor:
        """H H' y."""
        return self.forward(self.adjoint(y))

    def data_inverse(self, damping: Tensor) -> LinearMap:
        """(H H' + damping)⁻¹, or a likeness of it. `damping` has one value per item."""
        return lambda y: y / (self.strength + damping)

    @cached_property
    def strength(self) -> float:
        """A typical diagonal entry of H H'."""
        return 1.0

    @cached_property
    def peak_power(self) -> float:
        """About the largest eigenvalue of H'H."""
        return float(self.gram.spectrum.max())

    @property
    def held_bytes(self) -> int:
        """Roughly, to bound what a worker keeps between jobs."""
        return 8 * self.placement.dtype.itemsize * self.size

    @cached_property
    def response_to_level(self) -> Values | float:
        """H 1, so that a large offset can be taken out of the data."""
        return np.asarray(self.forward(self.zeros() + 1).cpu().numpy() * np.float64(1))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> torch.dtype:
        return self.placement.dtype.to_complex() if self.is_complex else self.placement.dtype

    def zeros(self, *batch: int) -> Tensor:
        return torch.zeros(*batch, *self.shape, dtype=self.dtype, device=self.placement.device)

    def frame(self, f: Tensor) -> Tensor:
        """The part of the unknown that is the result."""
        pairs = zip(self.margins, self.result_shape, strict=True)
        return f[last_axes(slice(before, before + size) for (before, _), size in pairs)]

    def extend(self, result: Tensor) -> Tensor:
        """An unknown that repeats the edge of `result` in its margins."""
        for axis, (before, after) in enumerate(self.margins, start=-self.ndim):
            if before or after:
                size = result.shape[axis]
                index = torch.arange(-before, size + after, device=result.device)
                result = result.index_select(axis, index.clamp(0, size - 1))
        return result

    def embed(self, result: Tensor) -> Tensor:
        """An unknown that is zero in its margins: the adjoint of `frame`."""
        return torch.nn.functional.pad(result, [n for pair in self.margins[::-1] for n in pair])
