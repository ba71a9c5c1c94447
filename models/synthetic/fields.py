"""Random fields and textures, in any number of dimensions."""

import math

import numpy as np
from scipy.fft import irfftn, rfftn

from models.common.shapes import Shape, Values

Random = np.random.Generator


def log_uniform(low: float, high: float, random: Random) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def rough_field(shape: Shape, slope: float, random: Random) -> Values:
    """Unit variance, with amplitudes that fall as frequency to the power −slope."""
    return _filtered_noise(shape, (_radius(shape) + 1 / max(shape)) ** -slope, random)


def smooth_field(shape: Shape, length: float, random: Random) -> Values:
    """Unit variance, with features of about that many pixels and a little finer detail."""
    return _filtered_noise(shape, (1 + (4 * length * _radius(shape)) ** 2) ** -2, random)


def coordinates(shape: Shape, bend: float, random: Random, slope: float = 2.2) -> Values:
    """Of each pixel, moved by about `bend` pixels. Shapes drawn on them get uneven outlines."""
    grid = np.indices(shape, np.float32)
    return (
        grid + bend * np.stack([rough_field(shape, slope, random) for _ in shape]) if bend else grid
    )


def texture(shape: Shape, random: Random) -> Values:
    """Unit variance: grain, fibres, stripes, folds or veins, soft or with edges."""
    makers = (_grain, _grain, _grain, _grating, _grating, _relief, _relief, _veins)
    field = makers[random.integers(len(makers))](shape, random)
    if random.random() < 0.3:
        field = np.tanh(log_uniform(0.7, 4, random) * (field + random.uniform(-1, 1)))
    if random.random() < 0.6:
        # Real textures are strong in some places and faint in others.
        field = standardized(field) * np.exp(
            random.uniform(0.3, 0.9) * rough_field(shape, 1.8, random)
        )
    return standardized(field)


def fine_texture(shape: Shape, random: Random) -> Values:
    """Unit variance, most of it within a few pixels."""
    amplitude = (
        _stretched_radius(shape, random) + log_uniform(0.05, 0.3, random)
    ) ** -random.uniform(0.6, 1.6)
    strength = np.exp(random.uniform(0.1, 0.5) * rough_field(shape, 1.0, random))
    return standardized(_filtered_noise(shape, amplitude, random) * strength)


def standardized(field: Values) -> Values:
    return np.asarray((field - field.mean()) / (field.std() or 1), np.float32)


def _grain(shape: Shape, random: Random) -> Values:
    radius = _stretched_radius(shape, random)
    amplitude = (radius + log_uniform(0.01, 0.15, random)) ** -random.uniform(0.7, 2.2)
    return _filtered_noise(shape, amplitude, random)


def _grating(shape: Shape, random: Random) -> Values:
    """One set of bent stripes, or two that cross, as in cloth and brickwork."""
    places = coordinates(shape, log_uniform(0.2, 10, random), random, random.uniform(2.2, 3.2))
    period, field = log_uniform(3, 20, random), np.zeros(shape, np.float32)
    for direction in rotation(len(shape), random)[: 1 + (random.random() < 0.3)]:
        phase = np.tensordot(direction, places, 1) * (2 * np.pi / period)
        sharpness = random.uniform(0.1, period / 5)
        field += np.tanh(sharpness * (np.sin(phase) + random.uniform(-0.9, 0.9)))
    return standardized(field)


def _relief(shape: Shape, random: Random) -> Values:
    """A creased surface, lit from one side."""
    radius = _stretched_radius(shape, random)
    amplitude = (radius + log_uniform(0.01, 0.08, random)) ** -random.uniform(2.6, 4)
    height = _filtered_noise(shape, amplitude, random)
    if random.random() < 0.7:
        height = np.sqrt(np.square(height) + log_uniform(0.003, 0.1, random))
    light = random.standard_normal(len(shape)).tolist()
    slope = sum(part * np.gradient(height, axis=axis) for axis, part in enumerate(light))
    return standardized(standardized(np.asarray(slope)) + random.uniform(0, 1.5) * height)


def _veins(shape: Shape, random: Random) -> Values:
    """Thin lines along the level sets of a smooth field."""
    radius = _stretched_radius(shape, random)
    field = _filtered_noise(shape, (radius + log_uniform(0.02, 0.1, random)) ** -4, random)
    distance = level_set_distance(field - random.uniform(-0.7, 0.7))
    lines = np.exp(-np.square(distance / log_uniform(0.7, 2.5, random)))
    return np.asarray(
        standardized(lines * (1 + 0.5 * rough_field(shape, 1.5, random)))
        * random.choice([-1, 1]).item()
    )


def level_set_distance(field: Values) -> Values:
    """To where the field is zero, in pixels, to first order. It has the field's sign."""
    steepness = sum(np.square(np.gradient(field, axis=axis)) for axis in range(field.ndim))
    return np.asarray(field / np.sqrt(steepness + 0.05 * np.mean(steepness) + 1e-12))


def rotation(ndim: int, random: Random) -> Values:
    return np.linalg.qr(random.standard_normal((ndim, ndim)))[0].astype(np.float32)


def _frequencies(shape: Shape) -> tuple[Values, ...]:
    axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return np.meshgrid(*(axis.astype(np.float32) for axis in axes), indexing="ij", sparse=True)


def _radius(shape: Shape) -> Values:
    return np.sqrt(sum(np.square(f) for f in _frequencies(shape)))


def _stretched_radius(shape: Shape, random: Random) -> Values:
    """Half of the time, a filter of this makes fibres."""
    if random.random() < 0.4:
        return _radius(shape)
    pairs = zip(_frequencies(shape), rotation(len(shape), random)[0], strict=True)
    along = sum(f * d for f, d in pairs)
    return np.asarray(np.hypot(_radius(shape), log_uniform(1.5, 15, random) * along))


def _filtered_noise(shape: Shape, amplitude: Values, random: Random) -> Values:
    noise = random.standard_normal(shape, np.float32)
    return standardized(irfftn(rfftn(noise) * amplitude.astype(np.float32), shape))
