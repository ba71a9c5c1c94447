"""g = f where the mask is set, and 0 elsewhere."""

from functools import cached_property

from torch import Tensor

from models.operators.base import LinearOperator, Placement
from models.operators.circulant import Circulant
from models.specs.arrays import Values


class MaskOperator(LinearOperator):
    is_pointwise = True
    data_inverse_is_exact = True

    def __init__(self, mask: Values, placement: Placement) -> None:
        super().__init__(mask.shape, mask.shape, placement)
        self._mask = placement.tensor(mask)

    def forward(self, f: Tensor) -> Tensor:
        return f * self._mask

    def adjoint(self, g: Tensor) -> Tensor:
        return g * self._mask

    @cached_property
    def gram(self) -> Circulant:
        return Circulant(self.shape, self.placement.tensor(1.0))
