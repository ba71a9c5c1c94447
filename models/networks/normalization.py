"""The network sees every scene with level 0 and a std near 1, whatever its units."""

import math
from typing import NamedTuple

import numpy as np

from models.common.shapes import Values
from models.operators.base import LinearOperator

_LEAST_NOISE = 1e-4
"""Over the scale. The data step cannot be damped less in single precision."""


class Normalization(NamedTuple):
    """f = (level + scale · the network's f) / gain."""

    level: float
    scale: float

    def noise(self, std: float) -> float:
        return max(std / self.scale, _LEAST_NOISE)


def normalization_of(values: Values, operator: LinearOperator, noise_std: float) -> Normalization:
    """From a whole measurement, with NaN for gaps."""
    if operator.kernel is not None:
        return blur_normalization(values, operator.kernel, noise_std)
    measured = np.isfinite(values)
    data, flat = (
        values[measured],
        np.broadcast_to(operator.response_to_level, values.shape)[measured],
    )
    power, level = float(np.sum(np.abs(flat) ** 2)), 0.0
    if not operator.domain.is_complex and power > 1e-6 * operator.strength * data.size:
        level = float(np.vdot(flat, data).real / power)
    energy = float(np.sum(np.abs(data - level * flat) ** 2))
    contrast = math.sqrt(energy / operator.domain.size / operator.peak_power)
    return Normalization(
        level, max(contrast, noise_std / math.sqrt(operator.strength), 1e-7 * abs(level)) or 1.0
    )


def blur_normalization(values: Values, kernel: Values, noise_std: float) -> Normalization:
    finite = values[np.isfinite(values)].astype(np.float64)
    mean, std = float(finite.mean()), float(finite.std())
    # A PSF that sums to about zero says nothing of the level.
    total = float(kernel.sum())
    level = mean / total if abs(total) > 0.01 else 0.0
    return Normalization(level, max(std, noise_std, 1e-7 * abs(mean)) or 1.0)
