"""A blur that changes over the field, as a short sum of convolutions (Denis et al. 2015).

H f = Σ_r psf_r * (w_r f), where psf_r are the principal components of the grid's PSFs, and w_r
their weights, interpolated. So each point of the scene spreads by the PSF of its own place.
"""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.circulant import corner
from models.operators.domain import Placement
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.convolution.operator import ConvolutionOperator, wrapped_psf
from models.physics.convolution.varying import interpolated, interpolation

_TOLERANCE = 3e-3
"""Of a PSF's norm: the error that is left, on average over the field."""


class VaryingConvolutionOperator(ConvolutionOperator):
    """What only guides a solver is that of the mean PSF."""

    def __init__(
        self, blur: ConvolutionInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        assert blur.local_psfs is not None
        assert blur.positions is not None
        places = _places(blur, data_shape)
        seen = map(interpolation, blur.positions, places)
        shares = reduce(np.multiply.outer, (weights.mean(1) for weights in seen)).ravel()
        mean, modes, weights = _principal(blur.local_psfs.reshape(len(shares), -1), shares)
        super().__init__(replace(blur, psf=mean.reshape(blur.psf.shape)), data_shape, placement)
        self.gram_is_circulant = self.data_inverse_is_exact = self.data_gram_is_diagonal = False
        on_grid = weights.reshape(*map(len, blur.positions), len(modes))
        maps = np.moveaxis(interpolated(on_grid, blur.positions, places), -1, 0)
        self._weights = [placement.tensor(np.ascontiguousarray(one)) for one in maps]
        wrapped = (wrapped_psf(self._filter.grid, blur, m.reshape(blur.psf.shape)) for m in modes)
        self._transfers = [self._filter.transform(placement.tensor(one)) for one in wrapped]

    def forward(self, f: Tensor) -> Tensor:
        spectrum = self._filter.transform(f) * self._filter.spectrum
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            spectrum = spectrum.addcmul(self._filter.transform(weights * f), transfer)
        return corner(self._filter.synthesize(spectrum), self.domain.frame_shape)[self._kept]

    def adjoint(self, g: Tensor) -> Tensor:
        spectrum = self._filter.transform(self._upsampled(g))

        def back(transfer: Tensor) -> Tensor:
            return corner(self._filter.synthesize(spectrum * transfer.conj()), self.domain.shape)

        scene = back(self._filter.spectrum)
        for weights, transfer in zip(self._weights, self._transfers, strict=True):
            scene = scene.addcmul(weights, back(transfer))
        return scene

    def apply_data_gram(self, y: Tensor) -> Tensor:
        return self.forward(self.adjoint(y))

    def _power(self) -> Values:
        """The mean over the field, since the weights are orthonormal over it."""
        parts = (one.abs().square().cpu().numpy() for one in self._transfers)
        return sum(parts, super()._power())

    @cached_property
    def response_to_level(self) -> Values | float:
        exact = VaryingConvolutionOperator(self.blur, self.data_shape, Placement(torch.float64))
        return exact.forward(exact.domain.zeros() + 1).numpy()

    def resized(self, frame_shape: Shape) -> None:
        return None

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + sum(one.nbytes for one in (*self._weights, *self._transfers))


def convolution_operator(
    blur: ConvolutionInstrument, data_shape: Shape, placement: Placement
) -> ConvolutionOperator:
    kind = VaryingConvolutionOperator if blur.varies_over else ConvolutionOperator
    return kind(blur, data_shape, placement)


def _places(blur: ConvolutionInstrument, data_shape: Shape) -> list[Values]:
    """Of the unknown's pixels along each axis, in samples of the measurement."""
    pairs = zip(blur.result_shape(data_shape), blur.margins, strict=True)
    return [np.arange(-before, n + after) / blur.downsample for n, (before, after) in pairs]


def _principal(psfs: Values, shares: Values) -> tuple[Values, Values, Values]:
    """The mean, the (mode, sample) components that matter, and their (node, mode) weights."""
    mean = shares @ psfs
    centred = psfs - mean
    scaled = np.sqrt(shares)[:, None] * centred
    powers, axes = np.linalg.eigh(scaled @ scaled.T)
    is_kept = powers.clip(0).cumsum() > _TOLERANCE**2 * (mean @ mean)
    modes = axes[:, is_kept].T @ scaled
    return mean, modes, centred @ modes.T / powers[is_kept]
