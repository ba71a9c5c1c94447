"""The non-uniform FFT: an FFT onto a finer grid, and interpolation from it to the samples.

The kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg 2019). Their
library is not used because its wheels contain FFTW, which is under the GPL.
"""

import math
from functools import reduce

import numpy as np
import torch
from scipy.special import roots_legendre
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.circulant import fast_size
from models.operators.domain import Placement
from models.physics.non_cartesian.interpolation import WIDTH, Interpolation

_OVERSAMPLING = 1.5
"""With the kernel's width, it leaves a relative error of about 1e-6."""
_SHARPNESS = 0.97 * math.pi * WIDTH * (1 - 0.5 / _OVERSAMPLING)


def _kernel(offsets: Tensor) -> Tensor:
    """1 at no offset, and nearly 0 at half the width."""
    return (_SHARPNESS * ((1 - (2 * offsets / WIDTH).square()).clamp(min=0).sqrt() - 1)).exp()


def _kernel_transform(frequencies: Values) -> Values:
    nodes, weights = (part * WIDTH / 2 for part in roots_legendre(4 * WIDTH))
    kernel = _kernel(torch.from_numpy(nodes)).numpy()
    return np.asarray(np.cos(2 * np.pi * np.outer(frequencies, nodes)) @ (weights * kernel))


class Nufft:
    """g(k) = Σ f(p) exp(−2πi k · (p − shape // 2)) / √(pixels), for a batch of pictures."""

    def __init__(self, frequencies: Values, shape: Shape, placement: Placement) -> None:
        """`frequencies` is (sample, axis), in cycles per pixel."""
        self._shape = shape
        self.grid = tuple(fast_size(max(2 * WIDTH, math.ceil(_OVERSAMPLING * n))) for n in shape)
        # Alternating signs on both sides put the picture and k-space in the middles of the grids.
        sides = torch.tensor(self.grid, device="cpu")
        places = (torch.from_numpy(frequencies) + 0.5) * sides
        first = (places - WIDTH / 2).ceil()
        taps = first[..., None] + torch.arange(WIDTH, device="cpu")
        weights = _kernel(taps - places[..., None]) * (1 - 2 * (taps % 2))
        self.interpolation = Interpolation(first.long() % sides, weights, self.grid, placement)
        pixels = [np.arange(n) - n // 2 for n in shape]
        factors = (
            (-1.0) ** p / _kernel_transform(p / side) / math.sqrt(len(p))
            for p, side in zip(pixels, self.grid, strict=True)
        )
        self._correction = placement.tensor(reduce(np.multiply.outer, factors))

    def forward(self, pictures: Tensor) -> Tensor:
        grid = pictures * self._correction
        # Axis by axis, so that no line of zeros is transformed.
        for axis, side in enumerate(self.grid, start=1):
            wider = grid.new_zeros(*grid.shape[:axis], side, *grid.shape[axis + 1 :])
            self._middle(wider, axis).copy_(grid)
            grid = torch.fft.fft(wider, dim=axis)
        return self.interpolation.gather(grid)

    def adjoint(self, samples: Tensor) -> Tensor:
        grid = self.interpolation.scatter(samples)
        for axis in range(len(self.grid), 0, -1):
            grid = self._middle(torch.fft.ifft(grid, dim=axis, norm="forward"), axis)
        return grid * self._correction

    def _middle(self, grid: Tensor, axis: int) -> Tensor:
        size = self._shape[axis - 1]
        return grid.narrow(axis, self.grid[axis - 1] // 2 - size // 2, size)

    def density(self, weights: Tensor) -> Tensor:
        """Weighted samples for each cell of the picture's k-space, around each sample."""
        gridded = self.interpolation.scatter(weights.to(weights.dtype.to_complex())[None])
        area = _kernel_transform(np.zeros(1)).item() ** (2 * len(self.grid))
        cells = math.prod(self.grid) / math.prod(self._shape)
        return self.interpolation.gather(gridded)[0].real * float(cells / area)
