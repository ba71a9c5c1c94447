"""What labs test their instruments with. Unlike specimens, these are sharp to the pixel."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from models.common.shapes import Shape, Values
from models.synthetic.fields import (
    Random,
    coordinates,
    fine_texture,
    level_set_distance,
    log_uniform,
    rotation,
    smooth_field,
)
from models.synthetic.microscopy import drawn_points
from models.synthetic.solids import solid


def point_sources(shape: Shape, random: Random) -> Values:
    """Beads or stars that no instrument resolves, on pixels or between them."""
    count = 2 + int(math.prod(shape) * log_uniform(3e-4, 0.02, random))
    places = random.random((count, len(shape))) * np.subtract(shape, 1)
    width = log_uniform(0.3, 1.1, random) * (random.random() < 0.4)
    if not width and random.random() < 0.6:
        places = places.round()
    points = drawn_points(shape, places, random.lognormal(0, random.random(), count), width)
    return points + log_uniform(3e-4, 0.05, random) * (random.random() < 0.5)


def flat_shapes(shape: Shape, random: Random) -> Values:
    """A phantom of even discs and blocks."""
    ndim, grid = len(shape), coordinates(shape, 0, random)
    canvas = np.full(shape, random.choice([0, 0, random.uniform(0, 0.5)]), np.float32)
    for share in np.sort(np.exp(random.uniform(-3.5, -1, random.integers(3, 25))))[::-1]:
        centre = np.multiply(shape, random.uniform(0.15, 0.85, ndim))
        radii = (share * max(shape) * np.exp(random.uniform(-0.7, 0.1, ndim))).clip(1)
        axes = rotation(ndim, random) if random.random() < 0.7 else np.eye(ndim, dtype=np.float32)
        part = solid(grid, centre, radii, axes, random.choice([0, 0, 3]), random)
        canvas[part.box][part.depth > 0] = random.random()
    return _softened(canvas, random)


def two_levels(shape: Shape, random: Random) -> Values:
    """Pores, print or the bars of a resolution chart."""
    field = smooth_field(shape, log_uniform(2, 16, random), random) - random.uniform(-0.3, 1.3)
    inside, style = field > 0, random.random()
    if style < 0.35:
        inside = np.abs(level_set_distance(field)) < log_uniform(0.6, 2.5, random)
    elif style < 0.55:
        across = np.indices(shape)[random.integers(len(shape))]
        inside &= across // random.integers(1, 6) % 2 == 0
    background = random.choice([0, 0, random.uniform(0, 0.5)])
    return _softened(np.where(inside, 1.0, background), random)


def speckle(shape: Shape, random: Random) -> Values:
    """Nothing but fine texture, as of sand or cloth."""
    return np.asarray(0.5 + log_uniform(0.08, 0.25, random) * fine_texture(shape, random)).clip(0)


def _softened(scene: Values, random: Random) -> Values:
    """Half of them have edges that fall between pixels."""
    return np.asarray(gaussian_filter(scene, random.uniform(0.3, 0.6) * (random.random() < 0.5)))
