"""Bright structures on a dim background, in two or three dimensions."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from models.specs.arrays import Values
from models.specs.base import Shape
from models.synthetic.fields import log_uniform, rough_field

_TRACE_STEP = 0.3


def spots(shape: Shape, random: np.random.Generator) -> Values:
    scene = np.zeros(shape)
    for _ in range(3):
        width = log_uniform(0.5, 4, random)
        room = math.prod(shape) / (4 * width) ** len(shape)
        count = 1 + int(room * log_uniform(0.003, 0.15, random))
        places = random.random((count, len(shape))) * shape
        layer = _drawn(shape, places, random.lognormal(0, 0.6, count), width)
        scene += random.uniform(0.2, 1) * layer
    return _with_haze(scene, random)


def filaments(shape: Shape, random: np.random.Generator) -> Values:
    ndim, scene = len(shape), np.zeros(shape)
    points = int(max(shape) / _TRACE_STEP)
    for _ in range(2):
        count = int(log_uniform(2, 30, random))
        wiggle = random.standard_normal((count, points, ndim))
        heading = gaussian_filter1d(wiggle, log_uniform(30, 200, random), axis=1)
        heading += heading.std() * random.standard_normal((count, 1, ndim))
        path = np.cumsum(_TRACE_STEP * heading / np.linalg.norm(heading, axis=2)[..., None], 1)
        path += random.random((count, 1, ndim)) * shape - path[:, points // 2, None]
        labelling = 1 + 0.3 * rough_field((count, points), 1.0, random).clip(-3)
        brightness = random.lognormal(0, 0.5, (count, 1)) * labelling
        width = log_uniform(0.5, 2, random)
        layer = _drawn(shape, path.reshape(-1, ndim), brightness.ravel(), width)
        scene += random.uniform(0.2, 1) * layer
    return _with_haze(scene, random)


def _drawn(shape: Shape, places: Values, weights: Values, width: float) -> Values:
    """Blurred points, with a peak of 1."""
    counts = np.histogramdd(places, shape, [(0, n) for n in shape], weights=weights)[0]
    layer = gaussian_filter(counts, width)
    return np.asarray(layer / (layer.max() or 1))


def _with_haze(scene: Values, random: np.random.Generator) -> Values:
    haze = np.exp(0.6 * rough_field(scene.shape, random.uniform(1.2, 2.5), random))
    speckle = 1 + random.uniform(0, 0.25) * rough_field(scene.shape, 0.7, random)
    return np.asarray(scene * speckle + log_uniform(0.003, 0.15, random) * haze)
