"""The network sees every scene with level 0 and spread near 1, whatever its units."""

import math
from typing import NamedTuple

import numpy as np

from models.operators.base import Operator
from models.operators.convolution import Convolution
from models.specs.arrays import Values
from models.specs.operators.convolution import Blur
from models.specs.operators.identity import Direct
from models.specs.operators.instrument import Instrument

_LEAST_NOISE = 1e-4


class Units(NamedTuple):
    """f = (level + spread · the network's f) / gain."""

    level: float
    spread: float

    def noise(self, std: float) -> float:
        return max(std / self.spread, _LEAST_NOISE)


def for_network(instrument: Instrument) -> tuple[Instrument, float]:
    """Normalised, with its gain. Denoising is a blur by one pixel, and so trains on crops."""
    if isinstance(instrument, Direct):
        ndim = instrument.data_ndim
        return Blur(np.ones((1,) * ndim), (0,) * ndim, "zero"), 1.0
    return instrument.normalized()


def units_of(values: Values, operator: Operator, noise_std: float) -> Units:
    """From a whole measurement, with NaN for gaps."""
    if isinstance(operator, Convolution):
        return blurred_units(values, operator.blur, noise_std)
    measured = np.isfinite(values)
    data, flat = (
        values[measured],
        np.broadcast_to(operator.response_to_level, values.shape)[measured],
    )
    power, level = float(np.sum(np.abs(flat) ** 2)), 0.0
    if not operator.is_complex and power > 1e-6 * operator.strength * data.size:
        level = float(flat @ data / power)
    energy = float(np.sum(np.abs(data - level * flat) ** 2))
    contrast = math.sqrt(energy / operator.size / operator.peak_power)
    return Units(
        level, max(contrast, noise_std / math.sqrt(operator.strength), 1e-7 * abs(level)) or 1.0
    )


def blurred_units(values: Values, blur: Blur, noise_std: float) -> Units:
    finite = values[np.isfinite(values)].astype(np.float64)
    mean, std = float(finite.mean()), float(finite.std())
    # A PSF that sums to about zero says nothing of the level.
    total = float(blur.psf.sum())
    level = mean / total if abs(total) > 0.01 else 0.0
    return Units(level, max(std, noise_std, 1e-7 * abs(mean)) or 1.0)
