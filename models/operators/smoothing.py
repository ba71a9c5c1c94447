"""The smallest low-pass filter."""

import torch
from torch import Tensor


def smoothed(values: Tensor, ndim: int) -> Tensor:
    """Filtered by (1, 2, 1) / 4 along each of the last axes."""
    for axis in range(-ndim, 0):
        n = values.shape[axis]
        padded = torch.cat([values.narrow(axis, 0, 1), values, values.narrow(axis, -1, 1)], axis)
        values = (padded.narrow(axis, 0, n) + 2 * values + padded.narrow(axis, 2, n)) / 4
    return values
