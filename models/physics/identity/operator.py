"""g = f."""

from functools import cached_property

from torch import Tensor

from models.common.shapes import Shape
from models.operators.circulant import Circulant
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import InstrumentOperator


class IdentityOperator(InstrumentOperator):
    gram_is_circulant = suits_fft = data_inverse_is_exact = data_gram_is_diagonal = True
    is_pointwise = is_local_mean = True
    stride, strength, redundancy = 1, 1.0, "none"

    def __init__(self, instrument: Instrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(instrument, data_shape, placement)
        self.kernel = instrument.kernel

    def forward(self, f: Tensor) -> Tensor:
        return f

    def adjoint(self, g: Tensor) -> Tensor:
        return g

    @cached_property
    def gram(self) -> Circulant:
        return Circulant(self.domain.shape, self.placement.tensor(1.0))
