"""A problem whose posterior is known exactly: a Gaussian field, seen through a mask with holes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class GaussianField:
    mask: NDArray[np.bool_]
    length: float
    noise_std: float
    level: float = 2.0

    @cached_property
    def covariance(self) -> Array:
        """Matérn's, of order 3/2 and unit variance."""
        places = np.indices(self.mask.shape).reshape(self.mask.ndim, -1).T
        distance = np.sqrt(3) * np.linalg.norm(places[:, None] - places, axis=-1) / self.length
        return np.asarray((1 + distance) * np.exp(-distance))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        white = random.standard_normal((count, self.mask.size))
        fields = self.level + white @ np.linalg.cholesky(self.covariance).T
        return np.asarray(fields.reshape(count, *self.mask.shape))

    def posterior(self, measurements: Array) -> tuple[Array, Array]:
        """The mean of each, and the std that they share."""
        seen = self.mask.ravel()
        cross = self.covariance[seen]
        gain = np.linalg.solve(cross[:, seen] + self.noise_std**2 * np.eye(len(cross)), cross)
        data = measurements.reshape(len(measurements), -1)[:, seen]
        mean = self.level + (data - self.level) @ gain
        std = np.sqrt(1 - np.sum(cross * gain, axis=0))
        return mean.reshape(measurements.shape), std.reshape(self.mask.shape)


def holed_mask(side: int, holes: list[int], random: np.random.Generator) -> NDArray[np.bool_]:
    """Square holes of those widths, and a fifth of the other pixels dead."""
    mask = random.random((side, side)) > 0.2
    for width in holes:
        row, column = random.integers(0, side - width, 2)
        mask[row : row + width, column : column + width] = False
    return mask
