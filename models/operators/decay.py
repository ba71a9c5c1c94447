"""g(t) = Σ f(τ) k(t, τ), where k is exp(−t/τ) or a recovery, convolved with the response."""

import numpy as np
from scipy.optimize import nnls
from torch import Tensor

from models.operators.domain import Placement
from models.operators.matrix import TabulatedOperator
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.decay import DecayInstrument

_FORMS = {"decay": (0, 1), "inversion_recovery": (1, -2), "saturation_recovery": (1, -1)}
"""k = a + b exp(−t/τ), from t = 0 on."""
_STEPS_PER_LIFETIME = 30


class DecayOperator(TabulatedOperator):
    def __init__(self, decay: DecayInstrument, data_shape: Shape, placement: Placement) -> None:
        self._curves = _curves(decay)
        super().__init__(decay, data_shape, placement, self._curves)

    def analytic_inverse(self, data: Values) -> Tensor:
        """Non-negative least squares, which gives a few sharp lines."""
        measured, steps = np.isfinite(data), _STEPS_PER_LIFETIME * self.domain.size
        return self.placement.tensor(nnls(self._curves[measured], data[measured], maxiter=steps)[0])


def _curves(decay: DecayInstrument) -> Values:
    """(time, lifetime)."""
    times, lifetimes, (level, size) = decay.times, decay.lifetimes, _FORMS[decay.form]
    assert times is not None
    assert lifetimes is not None
    if decay.response is None:
        curves = level + size * np.exp(-times.clip(0)[:, None] / lifetimes)
        return np.asarray(curves * (times >= 0)[:, None])
    curves = np.empty((len(times), len(lifetimes)))
    excited, total, before = np.zeros(len(lifetimes)), 0.0, times.min()
    # Each sample of the response starts a decay. This recursion sums them at any spacing.
    for index in np.argsort(times, kind="stable"):
        excited = excited * np.exp((before - times[index]) / lifetimes) + decay.response[index]
        total, before = total + decay.response[index], times[index]
        curves[index] = level * total + size * excited
    return curves
