"""The M-step that the fits of a free kernel share."""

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
        room = np.subtract(self.grid, pictures.shape[1:])
        return torch.tensor(np.pad(pictures, [(0, 0), *((0, n) for n in room)]), dtype=torch.float32)

    def spectrum(self, values: Tensor) -> Tensor:
        return torch.fft.rfftn(values, self.grid, self._axes)

    def filtered(self, values: Tensor, transfer: Tensor) -> Tensor:
        return self.restored(self.spectrum(values) * transfer)

    def restored(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum, self.grid, self._axes)

    def transfer(self, kernel: Tensor) -> Tensor:
        """Its origin is its middle."""
        grown = torch.zeros(self.grid)
        corner(grown, self.size).copy_(kernel)
        return self.spectrum(grown.roll([-(n // 2) for n in self.size], self._axes))

    def lags(self, spectrum: Tensor, size: Shape) -> Tensor:
        """Of a correlation, with lag zero in the middle."""
        return corner(self.restored(spectrum).roll([n // 2 for n in size], self._axes), size)

    def correlation(self, data: Tensor, scene: Tensor) -> Tensor:
        """From their spectra, summed over the pictures, at the kernel's samples."""
        return self.lags((data * scene.conj()).sum(0), self.size)


def nonnegative_kernel(kernel: Tensor, pull: Tensor, power: Tensor, canvas: Canvas) -> Tensor:
    """The least of d'A d / 2 − pull'd over changes d, by FISTA. A has the spectrum `power`."""
    small = Canvas(canvas.size, canvas.size)
    reach = tuple(2 * n - 1 for n in canvas.size)
    lags = torch.zeros(small.grid)
    corner(lags, reach).copy_(canvas.lags(power.to(torch.complex64), reach))
    curvature = small.spectrum(lags.roll([1 - n for n in canvas.size], [*range(len(reach))])).real
    now, ahead, rate = kernel, kernel, 1 / curvature.max()
    for step in range(_STEPS):
        slope = corner(small.filtered(ahead - kernel, curvature), canvas.size) - pull
        now, before = (ahead - rate * slope).clamp(min=0), now
        ahead = now + step / (step + 3) * (now - before)
    return now / now.sum() if now.any() else kernel


def centred(kernel: Values) -> Values:
    """Moved by whole samples, so that its centre of mass is nearest its middle."""
    shift = np.round(np.array(kernel.shape) // 2 - np.array(ndimage.center_of_mass(kernel)))
    moved = ndimage.shift(kernel, shift, order=0)
    return np.asarray(moved / moved.sum())
