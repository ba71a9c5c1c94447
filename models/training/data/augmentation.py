"""Random transformations under which a scene is as likely as before."""

import numpy as np
from scipy.ndimage import affine_transform

from models.common.shapes import Shape, Values

# For an object in empty space, which must stay in view, and for a part of a wider scene.
_SHIFTS = {True: 0.03, False: 0.25}
EQUIVARIANT_ZOOMS = {True: (0.8, 1.0), False: (0.55, 0.9)}
"""Shrinking an estimate fills the highest frequencies, which a round blur hides at any angle."""
_TRUTH_ZOOMS, _TRANSFORMED_SHARE = (0.75, 1.05), 0.75
"""Interpolation smooths, so some truths are left as they are."""


def random_flip(scene: Values, random: np.random.Generator) -> Values:
    """A picture has no preferred side, but a signal's time runs one way."""
    if scene.ndim == 1:
        return scene
    scene = np.flip(scene, tuple(axis for axis in (-2, -1) if random.random() < 0.5))
    square = scene.shape[-1] == scene.shape[-2]
    return scene.swapaxes(-1, -2) if square and random.random() < 0.5 else scene


def random_pose(truth: Values, random: np.random.Generator) -> Values:
    """Of an isolated object. Without it, a network learns a stack of near copies by heart."""
    if random.random() > _TRANSFORMED_SHARE or np.iscomplexobj(truth):
        return truth
    exact, zoom = truth.astype(np.float64), random.uniform(*_TRUTH_ZOOMS)
    scene = random_similarity(exact, truth.shape, zoom, random, isolated=True)
    return np.asarray(scene.clip(exact.min(), exact.max()))


def random_similarity(
    scene: Values, shape: Shape, zoom: float, random: np.random.Generator, *, isolated: bool
) -> Values:
    """At another angle, size and place. Unless `isolated`, the scene goes on past its frame."""
    matrix = np.eye(scene.ndim) / zoom
    if scene.ndim > 1:
        cos, sin = np.cos(angle := random.uniform(0, 2 * np.pi)), np.sin(angle)
        matrix[-2:, -2:] = np.array([[cos, -sin], [sin, cos]]) / zoom
    shift = random.uniform(-1, 1, scene.ndim) * _SHIFTS[isolated]
    middle = (np.array(scene.shape) - 1) / 2 + shift * scene.shape
    offset = middle - matrix @ ((np.array(shape) - 1) / 2)
    return affine_transform(scene, matrix, offset, shape, mode="nearest" if isolated else "mirror")
