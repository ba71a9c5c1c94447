"""g(t) = Σ f(τ) k(t, τ), where k is exp(−t/τ) or a recovery, convolved with the response."""

import numpy as np
from scipy.optimize import nnls
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.domain import Placement
from models.physics.decay.instrument import DecayInstrument
from models.physics.tabulated import TabulatedOperator

_STEPS_PER_LIFETIME = 30


class DecayOperator(TabulatedOperator):
    def __init__(self, decay: DecayInstrument, data_shape: Shape, placement: Placement) -> None:
        self._curves = decay.curves()
        super().__init__(decay, data_shape, placement, self._curves)

    def analytic_inverse(self, data: Values) -> Tensor:
        """Non-negative least squares, which gives a few sharp lines."""
        measured, steps = np.isfinite(data), _STEPS_PER_LIFETIME * self.domain.size
        return self.placement.tensor(nnls(self._curves[measured], data[measured], maxiter=steps)[0])
