"""A scene at another angle, size and place."""

import numpy as np
from scipy.ndimage import affine_transform

from models.specs.arrays import Values
from models.specs.base import Shape


def random_similarity(
    scene: Values, shape: Shape, zoom: float, random: np.random.Generator, *, isolated: bool
) -> Values:
    """An `isolated` object lies amid empty space. Other scenes go on past their frame."""
    matrix = np.eye(scene.ndim) / zoom
    if scene.ndim > 1:
        cos, sin = np.cos(angle := random.uniform(0, 2 * np.pi)), np.sin(angle)
        matrix[-2:, -2:] = np.array([[cos, -sin], [sin, cos]]) / zoom
    shift = random.uniform(-1, 1, scene.ndim) * (0.03 if isolated else 0.25)
    middle = (np.array(scene.shape) - 1) / 2 + shift * scene.shape
    offset = middle - matrix @ ((np.array(shape) - 1) / 2)
    return affine_transform(scene, matrix, offset, shape, mode="nearest" if isolated else "mirror")
