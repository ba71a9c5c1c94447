"""g = f where the mask is set, and 0 elsewhere."""

from torch import Tensor

from models.common.shapes import Shape
from models.operators.domain import Placement
from models.physics.identity.operator import IdentityOperator
from models.physics.mask.instrument import MaskInstrument


class MaskOperator(IdentityOperator):
    gram_is_circulant = False

    def __init__(self, instrument: MaskInstrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(instrument, data_shape, placement)
        self._mask = placement.tensor(instrument.mask)

    def forward(self, f: Tensor) -> Tensor:
        return f * self._mask

    def adjoint(self, g: Tensor) -> Tensor:
        return g * self._mask
