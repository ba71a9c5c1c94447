"""The transforms D of the priors. Tensors have exactly one leading batch axis."""

import math
from dataclasses import replace
from functools import reduce
from typing import Self

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.kernels.differences import Differences
from models.operators import wavelet
from models.operators.base import LinearOperator
from models.operators.circulant import Circulant
from models.operators.domain import Domain


class SceneTransform(LinearOperator):
    """These defaults are those of an orthonormal one."""

    gram_is_circulant = suits_fft = True
    is_vector = False
    """Whether axis 1 of the output holds the components of one vector per pixel."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain, (domain.ndim,) * self.is_vector + domain.shape)

    def gram_spectrum(self, like: Circulant) -> Tensor:
        return self.placement.tensor(1.0)

    def resized(self, frame_shape: Shape) -> Self:
        return type(self)(replace(self.domain, frame_shape=frame_shape))

    def kernels(self, like: Tensor) -> Differences | None:
        """Compiled products for such arrays, if this is the gradient and there are any."""
        return None


class Pixels(SceneTransform):
    is_pointwise = True

    def forward(self, f: Tensor) -> Tensor:
        return f

    def adjoint(self, g: Tensor) -> Tensor:
        return g


class Gradient(SceneTransform):
    """Forward differences, with none across the edge unless the unknown is periodic."""

    is_vector, derivative_order = True, 1

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        self.gram_is_circulant = domain.periodic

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
                wrapped if self.domain.periodic else torch.zeros_like(wrapped)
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
            if self.domain.periodic:
                x.select(axis, 0).add_(part.select(axis, -1))
                x.select(axis, -1).sub_(part.select(axis, -1))
        return x

    def weighted_gram(self, x: Tensor, weights: Tensor) -> Tensor:
        per_pixel = weights.shape[: -x.ndim + 1].numel() == 1
        if self.is_vector and per_pixel and (kernels := self.kernels(x)):
            return kernels.curvature(x, weights)
        return super().weighted_gram(x, weights)

    def kernels(self, like: Tensor) -> Differences | None:
        return Differences.of(like, self.domain.periodic)

    def gram_spectrum(self, like: Circulant) -> Tensor:
        waves = (4 * torch.sin(math.pi * f).square() for f in like.frequencies())
        return reduce(torch.add, waves) ** self.derivative_order


class Laplacian(Gradient):
    is_vector, derivative_order = False, 2

    def forward(self, x: Tensor) -> Tensor:
        return super().adjoint(super().forward(x)).neg_()

    def adjoint(self, y: Tensor) -> Tensor:
        return self.forward(y)


class Wavelet(SceneTransform):
    def forward(self, x: Tensor) -> Tensor:
        return wavelet.analyze(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return wavelet.synthesize(y)


TRANSFORMS: dict[str, type[SceneTransform]] = {
    "identity": Pixels,
    "gradient": Gradient,
    "laplacian": Laplacian,
    "wavelet": Wavelet,
}
