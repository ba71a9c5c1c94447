"""The kernel that best turns sharp gradients into blurred ones, for both fits of a free kernel."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.circulant import corner, fast_size

_STEPS = 80


class Canvas:
    """A periodic grid with room for pictures of `shape` and for a kernel's reach around them."""

    def __init__(self, shape: Shape, size: Shape) -> None:
        self.size, self._axes = size, tuple(range(-len(size), 0))
        self.grid = tuple(fast_size(n + k - 1) for n, k in zip(shape, size, strict=True))

    def placed(self, pictures: Values) -> Tensor:
        """With zero for NaN."""
        room = [(0, 0), *((0, n) for n in np.subtract(self.grid, pictures.shape[1:]))]
        return torch.tensor(np.pad(np.nan_to_num(pictures), room), dtype=torch.float32)

    def spectrum(self, values: Tensor) -> Tensor:
        spectrum: Tensor = torch.fft.rfftn(values, self.grid, self._axes)
        return spectrum

    def filtered(self, values: Tensor, transfer: Tensor) -> Tensor:
        return self._restored(self.spectrum(values) * transfer)

    def transfer(self, kernel: Tensor) -> Tensor:
        """Its origin is its middle."""
        grown = torch.zeros(self.grid)
        corner(grown, kernel.shape).copy_(kernel)
        return self.spectrum(grown.roll([-(n // 2) for n in kernel.shape], self._axes))

    def lags(self, spectrum: Tensor, size: Shape) -> Tensor:
        """Of a correlation, with lag zero in the middle."""
        return corner(self._restored(spectrum).roll([n // 2 for n in size], self._axes), size)

    def _restored(self, spectrum: Tensor) -> Tensor:
        values: Tensor = torch.fft.irfftn(spectrum, self.grid, self._axes)
        return values


def gradients(pictures: Values) -> Values:
    """Along each axis of (picture, …), as further pictures. The last of each line is NaN."""
    axes = range(1, pictures.ndim)
    return np.concatenate([np.diff(pictures, axis=axis, append=np.nan) for axis in axes])


def refitted(
    kernel: Tensor, sharp: Tensor, residual: Tensor, damping: float, cost: Tensor, canvas: Canvas
) -> Tensor:
    """Not negative, by FISTA. It minimises, over changes d and up to its sum,

    ‖residual − d * sharp‖² / 2 + damping ‖d‖² / 2 + cost'd.
    """
    size, scene = canvas.size, canvas.spectrum(sharp)
    pull = canvas.lags((canvas.spectrum(residual) * scene.conj()).sum(0), size) - cost
    products = canvas.lags((scene * scene.conj()).sum(0), tuple(2 * n - 1 for n in size))
    small = Canvas(size, size)
    curvature = small.transfer(products).real + damping
    now, ahead, rate = kernel, kernel, 1 / curvature.max()
    for step in range(_STEPS):
        slope = corner(small.filtered(ahead - kernel, curvature), size) - pull
        now, before = (ahead - rate * slope).clamp(min=0), now
        ahead = now + step / (step + 3) * (now - before)
    return now / now.sum() if now.sum() > 0 else kernel


def centred(kernel: Values, *, exactly: bool = False) -> Values:
    """With its centre of mass on its middle, or nearest to that by whole samples."""
    shift = np.array(kernel.shape) // 2 - np.array(ndimage.center_of_mass(kernel))
    moved = ndimage.shift(kernel, shift if exactly else shift.round(), mode="grid-constant")
    return np.asarray(moved.clip(0) / moved.clip(0).sum())


def without_floor(kernel: Values, share: float) -> Values:
    """Less all that is fainter than that share of its peak."""
    kept = np.where(kernel > share * kernel.max(), kernel, 0)
    return np.asarray(kept / kept.sum())
