"""The network sees every measurement with mean 0 and spread 1, whatever its units."""

from typing import NamedTuple

import numpy as np

from models.specs.arrays import Values
from models.specs.operators.convolution import Blur

_LEAST_NOISE = 1e-4


class Units(NamedTuple):
    """f = (level + spread · the network's f) / gain."""

    level: float
    spread: float

    def noise(self, std: float) -> float:
        return max(std / self.spread, _LEAST_NOISE)


def units_of(values: Values, blur: Blur, noise_std: float) -> Units:
    """`blur` is normalised."""
    finite = values[np.isfinite(values)].astype(np.float64)
    mean, std = float(finite.mean()), float(finite.std())
    # A PSF that sums to about zero says nothing of the level.
    total = float(blur.psf.sum())
    level = mean / total if abs(total) > 0.01 else 0.0
    return Units(level, max(std, noise_std, 1e-7 * abs(mean)) or 1.0)
