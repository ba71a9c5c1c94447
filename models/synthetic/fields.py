"""Random textures."""

import math

import numpy as np
from scipy.fft import irfftn, rfftn

from models.specs.arrays import Values
from models.specs.base import Shape


def log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def rough_field(shape: Shape, slope: float, random: np.random.Generator) -> Values:
    """Unit variance, with amplitudes that fall as frequency to the power −slope."""
    radius = np.sqrt(sum(np.square(f) for f in _frequencies(shape)))
    return _filtered_noise(shape, (radius + 1 / max(shape)) ** -slope, random)


def texture(shape: Shape, random: np.random.Generator) -> Values:
    """Unit variance: grain, fibres or stripes, soft or with edges."""
    frequencies = _frequencies(shape)
    direction = random.standard_normal(len(shape))
    direction /= np.linalg.norm(direction)
    along = sum(f * d for f, d in zip(frequencies, direction, strict=True))
    across = np.sqrt(np.abs(sum(np.square(f) for f in frequencies) - np.square(along)))
    if random.random() < 0.2:
        pitch = log_uniform(0.05, 0.3, random)
        distance = np.hypot(np.abs(along) - pitch, across)
        amplitude = 1 / (1 + (distance / log_uniform(0.005, 0.03, random)) ** 3)
    else:
        stretch = log_uniform(1, 8, random) if random.random() < 0.5 else 1.0
        radius = np.hypot(along, stretch * across)
        amplitude = (radius + log_uniform(0.02, 0.15, random)) ** -random.uniform(0.8, 2.2)
    field = _filtered_noise(shape, amplitude, random)
    if random.random() < 0.4:
        field = np.tanh(log_uniform(1, 6, random) * (field + random.uniform(-1, 1)))
    return _standardized(field)


def _frequencies(shape: Shape) -> tuple[Values, ...]:
    axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return np.meshgrid(*(axis.astype(np.float32) for axis in axes), indexing="ij", sparse=True)


def _filtered_noise(shape: Shape, amplitude: Values, random: np.random.Generator) -> Values:
    return _standardized(
        irfftn(rfftn(random.standard_normal(shape, np.float32)) * amplitude, shape)
    )


def _standardized(field: Values) -> Values:
    return np.asarray((field - field.mean()) / (field.std() or 1), np.float32)
