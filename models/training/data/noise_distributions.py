"""The noise of a training's items: how to find it, describe it and draw it afresh."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.common.shapes import Values
from models.networks.measurements import Measurement
from models.noise.poisson import Detector
from models.specs.noise import Noise, PoissonNoise

LEVELS = (0.005, 0.4)
"""The noise over the contrast of the measurement, when no level is given."""
_MOST_COUNTS = 1e15
_MOST_READ_COUNTS = 2.0


@dataclass(frozen=True, eq=False)
class NoiseDistribution:
    std: Values | float = 0.0
    """One number, or one per sample. Unused for counts."""
    detector: Detector | None = None
    keeps_offset: bool = False
    """Whether the detector's offset counts as a part of the scene, as it does under auto noise."""

    def read(self, recorded: Values) -> Measurement:
        if self.detector is None:
            return Measurement(recorded, self.std)
        signal = recorded - np.float64(self.detector.offset)
        known = np.isfinite(signal).any()
        stds = self.detector.stds(signal) if known else self.detector.gain
        return Measurement(recorded if self.keeps_offset else signal, stds, grows=True)

    def draw(self, clean: Values, random: np.random.Generator) -> Measurement:
        """NaN stays NaN."""
        noise = standard_noise(clean.shape, np.iscomplexobj(clean), random)
        if self.detector is None:
            return Measurement(clean + self.std * noise.astype(clean.dtype), self.std)
        gain, offset, read_std = self.detector
        light = np.nan_to_num(clean) - offset * self.keeps_offset
        counts = random.poisson((light / gain).clip(0, _MOST_COUNTS))
        return self.read(0 * clean + gain * counts + offset + read_std * noise.astype(clean.dtype))

    def at_some_level(self, level: float, contrast: float, random: np.random.Generator) -> Self:
        return self


@dataclass(frozen=True)
class AnyLevel:
    """A distribution whose level is drawn anew for every measurement."""

    counted: bool = False
    read_counts: float | None = None

    def at_some_level(
        self, level: float, contrast: float, random: np.random.Generator
    ) -> NoiseDistribution:
        """For a clean measurement with that mean and contrast."""
        std = contrast * math.exp(random.uniform(*np.log(LEVELS)))
        if not self.counted:
            return NoiseDistribution(std)
        gain, read = std**2 / max(level, contrast / 10), self.read_counts
        read = _MOST_READ_COUNTS * random.random() ** 2 if read is None else read
        return NoiseDistribution(detector=Detector(gain, 0.0, gain * read))


def simulated_noise(noise: Noise | None, std: float | None) -> NoiseDistribution | AnyLevel:
    """For a truth without a measurement."""
    if not isinstance(noise, PoissonNoise):
        return NoiseDistribution(std) if std else AnyLevel()
    if noise.gain is None:
        return AnyLevel(counted=True)
    return NoiseDistribution(
        detector=Detector(noise.gain, noise.offset or 0.0, noise.read_std or 0.0)
    )


def standard_noise(shape: tuple[int, ...], is_complex: bool, random: np.random.Generator) -> Values:
    parts = random.standard_normal((1 + is_complex, *shape), np.float32)
    return np.asarray(parts[0] + 1j * parts[1] if is_complex else parts[0])
