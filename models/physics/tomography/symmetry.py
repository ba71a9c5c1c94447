"""A square has eight mirror images, and the rays of most scans repeat among them.

So one walk along a ray, with the eight images in a vector, does the work of up to eight.
"""

import numpy as np
import torch
from torch import Tensor

from models.physics.tomography.rays import Rays

IMAGES = 8
_SAME = 2.0**-30
"""In pixels, at the edge of the picture."""


class Mirrored:
    """Image k is transposed if k & 4, and then has its rows reversed if k & 2, columns if k & 1."""

    def __init__(self, rays: Rays, size: int) -> None:
        middle, slope = (size - 1) / 2, rays.slope.ravel()
        offset = rays.start.ravel() + (slope - 1) * middle
        image = 4 * ~rays.steep.ravel() + 2 * ((slope < 0) ^ (offset < 0)) + (offset < 0)
        offset, slope = np.abs(offset), np.abs(slope)
        keys = np.rint(slope * size / _SAME) + 1j * np.rint(offset / _SAME)
        _, kept, twin = np.unique(keys, return_index=True, return_inverse=True)
        self.start, self.slope = (offset + (1 - slope) * middle)[kept], slope[kept]
        self._slots = torch.from_numpy(IMAGES * twin + image)

    def picked(self, sums: Tensor) -> Tensor:
        """From (kept ray, image) to the scan's rays."""
        return sums.view(-1).index_select(0, self._slots)

    def placed(self, values: Tensor) -> Tensor:
        """The transpose of `picked`."""
        slots = values.new_zeros(IMAGES * len(self.start))
        return slots.scatter_add_(0, self._slots, values).view(-1, IMAGES)
