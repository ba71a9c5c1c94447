"""The linear maps inside a criterion's terms. Tensors have one leading batch axis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, reduce

import torch
from torch import Tensor

from models.kernels.differences import Differences
from models.operators import wavelet
from models.operators.base import LinearOperator
from models.specs.priors import Transform

_DENSE_CHUNK_VALUES = 1 << 22


class Map(ABC):
    is_vector = False
    """Whether axis 1 of the output holds the components of one vector per pixel."""

    def __init__(self, operator: LinearOperator) -> None:
        self.operator = operator
        self._dense: Tensor | None = None

    @abstractmethod
    def forward(self, x: Tensor) -> Tensor: ...

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor: ...

    @abstractmethod
    def power(self) -> Tensor | float:
        """The spectrum of K'K, or of a likeness, on the grid of the operator's `gram`."""

    @property
    def is_circulant(self) -> bool:
        return True

    @property
    def is_pointwise(self) -> bool:
        return False

    def weighted_gram(self, x: Tensor, weights: Tensor) -> Tensor:
        """K' diag(weights) K x."""
        return self.adjoint(weights * self.forward(x))

    def dense_gram(self, weights: Tensor) -> Tensor:
        """K' diag(weights) K as a matrix."""
        if weights.numel() > 1:
            return torch.cat([self._gram_rows(units, weights) for units in self._unit_vectors()]).T
        if self._dense is None:
            self._dense = torch.cat([self._gram_rows(u, 1.0) for u in self._unit_vectors()]).T
        return self._dense * weights.reshape(())

    def _gram_rows(self, units: Tensor, weights: Tensor | float) -> Tensor:
        return self.adjoint(self.forward(units) * weights).flatten(1)

    def _unit_vectors(self) -> Iterator[Tensor]:
        operator = self.operator
        widest = max(math.prod(operator.data_shape), math.prod(operator.gram.grid))
        step = max(1, _DENSE_CHUNK_VALUES // widest)
        for start in range(0, operator.size, step):
            units = operator.zeros(min(step, operator.size - start))
            units.view(len(units), -1).diagonal(start).fill_(1)
            yield units


class Measuring(Map):
    def forward(self, x: Tensor) -> Tensor:
        return self.operator.forward(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.operator.adjoint(y)

    def power(self) -> Tensor:
        return self.operator.gram.spectrum

    @property
    def is_circulant(self) -> bool:
        return self.operator.gram_is_circulant

    @property
    def is_pointwise(self) -> bool:
        return self.operator.is_pointwise


class Pixels(Map):
    def forward(self, x: Tensor) -> Tensor:
        return x

    def adjoint(self, y: Tensor) -> Tensor:
        return y

    def power(self) -> float:
        return 1.0

    @property
    def is_pointwise(self) -> bool:
        return True


class Gradient(Map):
    """Forward differences, with none across the edge unless the unknown is periodic."""

    is_vector = True

    def forward(self, x: Tensor) -> Tensor:
        if kernels := self.kernels(x):
            return kernels.forward(x)
        y = x.new_empty(len(x), x.ndim - 1, *x.shape[1:])
        for axis in range(1, x.ndim):
            n, part = x.shape[axis], y[:, axis - 1]
            torch.sub(
                x.narrow(axis, 1, n - 1), x.narrow(axis, 0, n - 1), out=part.narrow(axis, 0, n - 1)
            )
            wrapped = x.select(axis, 0) - x.select(axis, -1)
            part.select(axis, -1).copy_(
                wrapped if self.operator.periodic else torch.zeros_like(wrapped)
            )
        return y

    def adjoint(self, y: Tensor) -> Tensor:
        if kernels := self.kernels(y[:, 0]):
            return kernels.adjoint(y)
        x = y.new_zeros(len(y), *y.shape[2:])
        for axis in range(1, x.ndim):
            n, part = x.shape[axis], y[:, axis - 1]
            x.narrow(axis, 1, n - 1).add_(part.narrow(axis, 0, n - 1))
            x.narrow(axis, 0, n - 1).sub_(part.narrow(axis, 0, n - 1))
            if self.operator.periodic:
                x.select(axis, 0).add_(part.select(axis, -1))
                x.select(axis, -1).sub_(part.select(axis, -1))
        return x

    def weighted_gram(self, x: Tensor, weights: Tensor) -> Tensor:
        per_pixel = weights.shape[: -x.ndim + 1].numel() == 1
        if self.is_vector and per_pixel and (kernels := self.kernels(x)):
            return kernels.curvature(x, weights)
        return super().weighted_gram(x, weights)

    def kernels(self, like: Tensor) -> Differences | None:
        return Differences.of(like, self.operator.periodic)

    def power(self) -> Tensor:
        return self._power

    @cached_property
    def _power(self) -> Tensor:
        waves = (4 * torch.sin(math.pi * f).square() for f in self.operator.gram.frequencies())
        return reduce(torch.add, waves)

    @property
    def is_circulant(self) -> bool:
        return self.operator.periodic


class Laplacian(Gradient):
    is_vector = False

    def forward(self, x: Tensor) -> Tensor:
        return super().adjoint(super().forward(x)).neg_()

    def adjoint(self, y: Tensor) -> Tensor:
        return self.forward(y)

    def power(self) -> Tensor:
        return super().power().square()


class Wavelet(Map):
    def forward(self, x: Tensor) -> Tensor:
        return wavelet.analyze(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return wavelet.synthesize(y)

    def power(self) -> float:
        return 1.0


TRANSFORMS: dict[Transform, type[Map]] = {
    "identity": Pixels,
    "gradient": Gradient,
    "laplacian": Laplacian,
    "wavelet": Wavelet,
}
