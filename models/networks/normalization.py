"""The network sees every scene with level 0 and spread near 1, whatever its units."""

import math
from typing import NamedTuple

import numpy as np

from models.operators.base import LinearOperator
from models.operators.convolution import ConvolutionOperator
from models.specs.arrays import Values
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.identity import IdentityInstrument
from models.specs.operators.instrument import Instrument

_LEAST_NOISE = 1e-4


class Normalization(NamedTuple):
    """f = (level + spread · the network's f) / gain."""

    level: float
    spread: float

    def noise(self, std: float) -> float:
        return max(std / self.spread, _LEAST_NOISE)


def for_network(instrument: Instrument) -> tuple[Instrument, float]:
    """Normalised, with its gain. Denoising is a blur by one pixel, and so trains on crops."""
    if isinstance(instrument, IdentityInstrument):
        ndim = instrument.data_ndim
        return ConvolutionInstrument(np.ones((1,) * ndim), (0,) * ndim, "zero"), 1.0
    return instrument.normalized()


def normalization_of(values: Values, operator: LinearOperator, noise_std: float) -> Normalization:
    """From a whole measurement, with NaN for gaps."""
    if isinstance(operator, ConvolutionOperator):
        return blur_normalization(values, operator.blur, noise_std)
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
    return Normalization(
        level, max(contrast, noise_std / math.sqrt(operator.strength), 1e-7 * abs(level)) or 1.0
    )


def blur_normalization(
    values: Values, blur: ConvolutionInstrument, noise_std: float
) -> Normalization:
    finite = values[np.isfinite(values)].astype(np.float64)
    mean, std = float(finite.mean()), float(finite.std())
    # A PSF that sums to about zero says nothing of the level.
    total = float(blur.psf.sum())
    level = mean / total if abs(total) > 0.01 else 0.0
    return Normalization(level, max(std, noise_std, 1e-7 * abs(mean)) or 1.0)
