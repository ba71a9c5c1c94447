"""g[i] = Σ_k psf[k] f[s·i − k + center], by FFT on a grid that is large enough not to wrap."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.base import LinearMap, Redundancy
from models.operators.circulant import Circulant, fast_size
from models.operators.domain import Placement, last_axes
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.operator import InstrumentOperator

_WEAK = 0.05
"""Of the peak of H H'. If most frequencies pass less, they hold little but noise."""


class ConvolutionOperator(InstrumentOperator):
    suits_fft, strength = True, 1.0
    stride: int

    def __init__(
        self, blur: ConvolutionInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        super().__init__(blur, data_shape, placement)
        self.blur, self.kernel, self.stride = blur, blur.psf, blur.downsample
        self.gram_is_circulant = blur.wraps and blur.downsample == 1
        self.data_inverse_is_exact = blur.wraps
        self.data_gram_is_diagonal = blur.psf.size == 1
        self.is_local_mean = bool(blur.psf.sum() > np.abs(blur.psf).sum() / 2)
        self.smooth_data_axes = self.domain.ndim
        grid = self.domain.shape
        if not self.domain.periodic:
            grid = tuple(
                self.stride * fast_size(math.ceil((n + k - 1) / self.stride))
                for n, k in zip(self.domain.frame_shape, blur.psf.shape, strict=True)
            )
        self._wrapped_psf = wrapped_psf(grid, blur, blur.psf)
        transfer = placement.tensor(np.fft.rfftn(self._wrapped_psf))
        self._filter = Circulant(grid, transfer)
        self._mirror = Circulant(grid, transfer.conj().resolve_conj())
        self._kept = last_axes(slice(0, n, self.stride) for n in self.domain.frame_shape)

    def forward(self, f: Tensor) -> Tensor:
        return self._filter.filtered(f, self.domain.frame_shape)[self._kept]

    def adjoint(self, g: Tensor) -> Tensor:
        return self._mirror.filtered(self._upsampled(g), self.domain.shape)

    def _upsampled(self, g: Tensor) -> Tensor:
        if self.stride == 1:
            return g
        upsampled = g.new_zeros(*g.shape[: -self.domain.ndim], *self.domain.frame_shape)
        upsampled[self._kept] = g
        return upsampled

    @cached_property
    def gram(self) -> Circulant:
        power = self._filter.spectrum.abs().square()
        return self._filter.with_spectrum(power / self.stride**self.domain.ndim)

    @cached_property
    def data_gram(self) -> Circulant:
        """H H' for a scene without an edge: the PSF's autocorrelation at the kept pixels."""
        autocorrelation = np.fft.irfftn(self._power(), self._filter.grid, self._filter.axes)
        kept = autocorrelation[(slice(None, None, self.stride),) * self.domain.ndim]
        return Circulant(kept.shape, self.placement.tensor(np.fft.rfftn(kept).real.clip(0)))

    def _power(self) -> Values:
        return np.abs(np.fft.rfftn(self._wrapped_psf)) ** 2

    @cached_property
    def response_to_level(self) -> Values | float:
        if self.blur.boundary != "zero":
            return float(self.blur.psf.sum())
        exact = ConvolutionOperator(self.blur, self.data_shape, Placement(torch.float64))
        return exact.forward(exact.domain.zeros() + 1).numpy()

    @cached_property
    def redundancy(self) -> Redundancy:  # type: ignore[override]
        spectrum = self.data_gram.spectrum
        return "none" if torch.median(spectrum) > _WEAK * spectrum.max() else "some"

    def resized(self, frame_shape: Shape) -> "ConvolutionOperator | None":
        return (
            ConvolutionOperator(self.blur, frame_shape, self.placement)
            if self.stride == 1
            else None
        )

    def apply_data_gram(self, y: Tensor) -> Tensor:
        if self.blur.boundary == "zero":
            return self.forward(self.adjoint(y))
        return self.data_gram(y)

    def data_inverse(self, damping: Tensor) -> LinearMap:
        return self.data_gram.with_spectrum(1 / (self.data_gram.spectrum + damping))


def wrapped_psf(grid: Shape, blur: ConvolutionInstrument, psf: Values) -> Values:
    """Wrapped onto the grid, and shifted so that the frame starts at the grid's origin."""
    kernel = np.zeros(grid)
    index = [
        (np.arange(k) - center - before) % size
        for k, center, (before, _), size in zip(
            blur.psf.shape, blur.center, blur.margins, grid, strict=True
        )
    ]
    np.add.at(kernel, np.ix_(*index), psf)
    return kernel
