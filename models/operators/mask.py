"""g = f where the mask is set, and 0 elsewhere."""

from torch import Tensor

from models.operators.domain import Placement
from models.operators.identity import IdentityOperator
from models.specs.base import Shape
from models.specs.operators.mask import MaskInstrument


class MaskOperator(IdentityOperator):
    gram_is_circulant = False

    def __init__(self, instrument: MaskInstrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(instrument, data_shape, placement)
        self._mask = placement.tensor(instrument.mask)

    def forward(self, f: Tensor) -> Tensor:
        return f * self._mask

    def adjoint(self, g: Tensor) -> Tensor:
        return g * self._mask
