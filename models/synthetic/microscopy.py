"""Bright structures on a dim background, in two or three dimensions."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from models.common.shapes import Shape, Values
from models.synthetic.fields import (
    Random,
    coordinates,
    level_set_distance,
    log_uniform,
    rotation,
    rough_field,
    smooth_field,
    texture,
)
from models.synthetic.solids import edge, solid

_TRACE_STEP = 0.3


def spots(shape: Shape, random: Random) -> Values:
    """Vesicles, beads or stars."""
    layers = (random.uniform(0.2, 1) * _spots(shape, random) for _ in range(random.integers(1, 4)))
    return _with_haze(np.sum(list(layers), 0), random)


def filaments(shape: Shape, random: Random) -> Values:
    layers = (random.uniform(0.2, 1) * _filaments(shape, random) for _ in range(2))
    return _with_haze(np.sum(list(layers), 0), random)


def cells(shape: Shape, random: Random) -> Values:
    """Some of nuclei, membranes, filaments and vesicles, within the outlines of cells."""
    makers, scene = (_nuclei, _membranes, _filaments, _spots), np.zeros(shape, np.float32)
    for index in random.permutation(len(makers))[: random.integers(1, 4)]:
        scene += log_uniform(0.2, 1, random) * makers[index](shape, random)
    scene += log_uniform(0.01, 0.25, random) * np.exp(
        random.uniform(0.1, 0.5) * texture(shape, random).clip(-3, 3)
    )
    if random.random() < 0.6:
        field = smooth_field(shape, max(shape) * random.uniform(0.15, 0.5), random)
        scene *= edge(
            level_set_distance(field + random.uniform(-0.3, 1)), log_uniform(0.7, 5, random)
        )
    # Much of what is to be denoised has passed through a lens already.
    scene = gaussian_filter(scene, log_uniform(0.4, 2.2, random))
    return _with_haze(scene / (scene.max() or 1), random)


def _spots(shape: Shape, random: Random) -> Values:
    width = log_uniform(0.4, 4, random)
    room = math.prod(shape) / (4 * width) ** len(shape)
    count = 1 + int(room * log_uniform(0.002, 0.2, random))
    places = random.random((count, len(shape))) * shape
    return drawn_points(shape, places, random.lognormal(0, random.uniform(0.2, 1.3), count), width)


def _filaments(shape: Shape, random: Random) -> Values:
    """Long and few, as in a cytoskeleton, or short and many, as mitochondria are."""
    ndim, length = len(shape), max(shape) * log_uniform(0.1, 1.3, random)
    points = int(length / _TRACE_STEP) + 2
    count = 1 + int(log_uniform(2, 40, random) * max(shape) / length)
    wiggle = np.cumsum(random.standard_normal((count, points, ndim)), 1) * log_uniform(
        0.005, 0.2, random
    )
    heading = uniform_filter1d(wiggle, 15, axis=1) + random.standard_normal((count, 1, ndim))
    heading += random.choice([0, 3]) * random.standard_normal(ndim)
    path = np.cumsum(_TRACE_STEP * heading / np.linalg.norm(heading, axis=2)[..., None], 1)
    path += random.random((count, 1, ndim)) * shape - path[:, points // 2, None]
    labelling = np.exp(random.uniform(0.1, 0.5) * rough_field((count, points), 1.0, random))
    brightness = random.lognormal(0, 0.5, (count, 1)) * labelling
    return drawn_points(
        shape, path.reshape(-1, ndim), brightness.ravel(), log_uniform(0.5, 2.2, random)
    )


def _membranes(shape: Shape, random: Random) -> Values:
    field = smooth_field(shape, log_uniform(4, 25, random), random) - random.uniform(0, 1.2)
    walls = np.exp(-np.square(level_set_distance(field) / log_uniform(0.7, 2.5, random)))
    return np.asarray(walls * np.exp(0.4 * rough_field(shape, 1.3, random)) / 2)


def _nuclei(shape: Shape, random: Random) -> Values:
    ndim, layer = len(shape), np.zeros(shape, np.float32)
    places, radius = (
        coordinates(shape, random.uniform(0, 3), random),
        log_uniform(3, max(shape) / 3 + 3, random),
    )
    chromatin = np.exp(random.uniform(0.03, 0.35) * texture(shape, random).clip(-3, 3))
    hollow = random.choice([0, random.random(), 1]).item()
    room = math.prod(max(1, side / radius / 2) for side in shape)
    for _ in range(1 + min(40, int(room * random.uniform(0.05, 0.6)))):
        radii = radius * np.exp(random.uniform(-0.4, 0.3, ndim))
        body = solid(places, random.random(ndim) * shape, radii, rotation(ndim, random), 0, random)
        level = random.uniform(0.3, 0.8) * chromatin[body.box] * (1 - hollow * edge(body.depth - 2))
        layer[body.box] += body.cover() * (level - layer[body.box])
    return layer


def drawn_points(shape: Shape, places: Values, weights: Values, width: float) -> Values:
    """Blurred points, with a peak of 1. Each is shared among the pixels around it."""
    below = np.floor(places).astype(int)
    counts = np.zeros(math.prod(shape))
    for corner in np.ndindex(*[2] * len(shape)):
        pixels = below + corner
        inside = ((pixels >= 0) & (pixels < shape)).all(1)
        shares = weights * (1 - np.abs(places - pixels)).prod(1)
        counts += np.bincount(
            np.ravel_multi_index(pixels[inside].T, shape), shares[inside], len(counts)
        )
    layer = gaussian_filter(counts.reshape(shape).astype(np.float32), width * 0.9)
    return np.asarray(layer / (layer.max() or 1))


def _with_haze(scene: Values, random: Random) -> Values:
    scene = scene * np.exp(random.uniform(0, 0.2) * rough_field(scene.shape, 1.0, random))
    if random.random() < 0.25:
        return scene
    haze = np.exp(
        random.uniform(0, 0.7) * rough_field(scene.shape, random.uniform(1.2, 2.5), random)
    )
    glow = random.choice([0, random.random()]).item() * gaussian_filter(scene, random.uniform(2, 5))
    return np.asarray(scene + glow + log_uniform(0.002, 0.2, random) * haze)
