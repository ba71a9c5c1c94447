"""g = f."""

from functools import cached_property

from torch import Tensor

from models.operators.base import LinearOperator, Placement
from models.operators.circulant import Circulant
from models.specs.base import Shape


class IdentityOperator(LinearOperator):
    gram_is_circulant = True
    is_pointwise = True

    def __init__(self, shape: Shape, placement: Placement) -> None:
        super().__init__(shape, shape, placement)

    def forward(self, f: Tensor) -> Tensor:
        return f

    def adjoint(self, g: Tensor) -> Tensor:
        return g

    @cached_property
    def gram(self) -> Circulant:
        return Circulant(self.shape, self.placement.tensor(1.0))
