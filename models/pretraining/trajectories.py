"""Made-up paths through k-space, in cycles per pixel."""

import math

import numpy as np

from models.common.shapes import Shape, Values
from models.synthetic.fields import Random, log_uniform

_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2


def random_trajectory(shape: Shape, random: Random) -> Values:
    """Spokes, spirals or scattered points, from a tenth of what the picture needs to all of it."""
    makers = (_spokes, _spokes, _spokes, _spirals if len(shape) == 2 else _spokes, _scattered)
    return makers[random.integers(len(makers))](shape, log_uniform(0.1, 1, random), random)


def _spokes(shape: Shape, share: float, random: Random) -> Values:
    side = max(shape)
    count = math.ceil(share * math.pi / 2 * math.prod(shape) / side)
    if len(shape) == 2:
        step = _GOLDEN_ANGLE if random.random() < 0.4 else math.pi / count
        angles = step * np.arange(count) + random.random() * random.integers(2)
        directions = np.column_stack([np.sin(angles), np.cos(angles)])
    else:
        directions = random.standard_normal((count, len(shape)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    samples = side * (2 if share < 0.5 and len(shape) == 2 and random.random() < 0.7 else 1)
    return np.asarray(directions[:, None] * (np.arange(samples) / samples - 0.5)[:, None])


def _spirals(shape: Shape, share: float, random: Random) -> Values:
    """Most are denser at the centre."""
    arms, side = int(random.integers(1, 17)), max(shape)
    turns = max(share, 0.2) * side / 2 / arms
    along = np.linspace(0, 1, math.ceil(turns * side * 2), endpoint=False) ** 0.5
    phases = turns * along + np.arange(arms)[:, None] / arms
    path = 0.5 * along ** random.uniform(1, 2.5) * np.exp(2j * np.pi * phases)
    return np.stack([path.imag, path.real], axis=-1)


def _scattered(shape: Shape, share: float, random: Random) -> Values:
    size = (math.ceil(share * math.prod(shape)), len(shape))
    return np.asarray((random.normal(0, log_uniform(0.12, 0.5, random), size) + 0.5) % 1 - 0.5)
