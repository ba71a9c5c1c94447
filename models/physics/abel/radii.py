"""One half of a symmetric section: a value for each row and radius."""

import math
from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.folding import Folding


@dataclass(frozen=True)
class Radii(Folding):
    """They are those of the columns on the axis's wider side. Between them the scene is linear."""

    center: float | None
    columns: int | None
    offset: float = 0.0
    """Of the true axis from `center`, if the data were moved to put it there."""

    is_folded = True

    def _axis(self, columns: int) -> float:
        return (columns - 1) / 2 if self.center is None else self.center

    def distances(self, columns: int) -> Values:
        """Of each column from the axis."""
        return np.asarray(np.abs(np.arange(columns) - self._axis(columns)))

    def radii(self, columns: int) -> Values:
        furthest = float(self.distances(columns).max())
        return furthest - np.arange(math.floor(furthest), -1, -1)

    def folded_shape(self, unfolded: Shape) -> Shape:
        return *unfolded[:-1], len(self.radii(unfolded[-1]))

    def unfolded_shape(self, folded: Shape) -> Shape:
        return *folded[:-1], self.columns or folded[-1]

    def unfolded(self, scenes: Values) -> Values:
        assert self.columns
        distances = np.abs(np.arange(self.columns) - self._axis(self.columns) - self.offset)
        return _interpolated(scenes, distances - self.radii(self.columns)[0])

    def folded(self, scene: Values) -> Values:
        """The mean of the two sides, where there are two."""
        columns = scene.shape[-1]
        radii = self.radii(columns)
        sides = self._axis(columns) + np.array([-radii, radii])
        inside = np.abs(sides - (columns - 1) / 2) <= (columns - 1) / 2 + 1e-9
        both = (_interpolated(scene, sides) * inside).sum(axis=-2)
        return np.asarray(both / inside.sum(axis=0))


def _interpolated(values: Values, places: Values) -> Values:
    """Linearly along the last axis, and level beyond its ends."""
    share, below = np.modf(places.clip(0, last := values.shape[-1] - 1))
    index = below.astype(int)
    return np.asarray(
        values[..., index] * (1 - share) + values[..., np.minimum(index + 1, last)] * share
    )
