"""g[i] = Σ_k psf[k] f[s·i − k + center], by FFT on a grid that is large enough not to wrap."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.operators.base import LinearOperator, Placement
from models.operators.circulant import Circulant, fast_size, last_axes
from models.solvers.conjugate_gradients import LinearMap
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.convolution import ConvolutionInstrument


class ConvolutionOperator(LinearOperator):
    def __init__(
        self, blur: ConvolutionInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        super().__init__(data_shape, blur.result_shape(data_shape), placement, blur.margins)
        self.blur = blur
        self.periodic = blur.boundary == "periodic"
        self.gram_is_circulant = self.periodic and blur.downsample == 1
        self.smooth_data_axes = self.ndim
        self.data_inverse_is_exact = self.periodic
        self._stride = blur.downsample
        grid = self.shape
        if not self.periodic:
            grid = tuple(
                self._stride * fast_size(math.ceil((n + k - 1) / self._stride))
                for n, k in zip(self.result_shape, blur.psf.shape, strict=True)
            )
        self._kernel = _kernel_on(grid, blur)
        transfer = placement.tensor(np.fft.rfftn(self._kernel))
        self._filter = Circulant(grid, transfer)
        self._mirror = Circulant(grid, transfer.conj().resolve_conj())
        self._kept = last_axes(slice(0, n, self._stride) for n in self.result_shape)

    def forward(self, f: Tensor) -> Tensor:
        return self._filter.filtered(f, self.result_shape)[self._kept]

    def adjoint(self, g: Tensor) -> Tensor:
        if self._stride > 1:
            spread = g.new_zeros(*g.shape[: -self.ndim], *self.result_shape)
            spread[self._kept] = g
            g = spread
        return self._mirror.filtered(g, self.shape)

    @cached_property
    def gram(self) -> Circulant:
        power = self._filter.spectrum.abs().square()
        return self._filter.with_spectrum(power / self._stride**self.ndim)

    @cached_property
    def data_gram(self) -> Circulant:
        """H H' for a scene without an edge: the PSF's autocorrelation at the kept pixels."""
        grid, axes = self._filter.grid, self._filter.axes
        autocorrelation = np.fft.irfftn(np.abs(np.fft.rfftn(self._kernel)) ** 2, grid, axes)
        kept = autocorrelation[(slice(None, None, self._stride),) * self.ndim]
        return Circulant(kept.shape, self.placement.tensor(np.fft.rfftn(kept).real.clip(0)))

    @cached_property
    def response_to_level(self) -> Values | float:
        if self.blur.boundary != "zero":
            return float(self.blur.psf.sum())
        exact = ConvolutionOperator(self.blur, self.data_shape, Placement(torch.float64))
        return exact.forward(exact.zeros() + 1).numpy()

    def apply_data_gram(self, y: Tensor) -> Tensor:
        if self.blur.boundary == "zero":
            return self.forward(self.adjoint(y))
        return self.data_gram(y)

    def data_inverse(self, damping: Tensor) -> LinearMap:
        return self.data_gram.with_spectrum(1 / (self.data_gram.spectrum + damping))


def _kernel_on(grid: Shape, blur: ConvolutionInstrument) -> np.ndarray:
    """The PSF wrapped onto the grid, shifted so that the frame starts at the grid's origin."""
    kernel = np.zeros(grid)
    index = [
        (np.arange(k) - center - before) % size
        for k, center, (before, _), size in zip(
            blur.psf.shape, blur.center, blur.margins, grid, strict=True
        )
    ]
    np.add.at(kernel, np.ix_(*index), blur.psf)
    return kernel
