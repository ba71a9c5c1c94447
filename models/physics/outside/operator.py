"""H as a user's functions, with solvers' aids that are found by probing them."""

import math
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import center_of_mass
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.base import LinearMap, Redundancy, differentiable
from models.operators.circulant import Circulant
from models.operators.domain import Placement
from models.operators.sparse import apply_to_rows
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.convolution.operator import ConvolutionOperator
from models.physics.operator import InstrumentOperator
from models.physics.outside.functions import Map
from models.physics.outside.geometry import OutsideInstrument
from models.physics.outside.preconditioning import (
    DataGram,
    circulant_gram,
    orthogonal_row_power,
    probed_data_gram,
)

_MOST_TABULATED_ENTRIES, _MOST_TABULATED_CALLS = 1 << 22, 2048
"""Within both, a matrix is quicker than a call for each item, and has an exact inverse."""


class OutsideOperator(InstrumentOperator):
    def __init__(
        self, instrument: OutsideInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        super().__init__(instrument, data_shape, placement)
        assert instrument.functions
        self._instrument, self._functions = instrument, instrument.functions
        self._blur = self._nearest_blur()
        self.stride = self._blur.stride if self._blur else instrument.grid_stride or None
        if self.stride:
            self.smooth_data_axes = self.domain.ndim
            self.is_local_mean = self._blur is None or self._blur.is_local_mean
        sizes = (self.domain.size, math.prod(data_shape))
        self._is_small = math.prod(sizes) <= _MOST_TABULATED_ENTRIES
        self._is_small &= min(sizes) <= _MOST_TABULATED_CALLS

    def forward(self, f: Tensor) -> Tensor:
        if self._is_small:
            flat = f.flatten(-self.domain.ndim).to(self.data_dtype)
            return torch.unflatten(apply_to_rows(self._matrix, flat), -1, self.data_shape)
        return differentiable(self._forward, self._adjoint, f)

    def adjoint(self, g: Tensor) -> Tensor:
        if self._is_small:
            flat = apply_to_rows(self._matrix.mH, g.flatten(-len(self.data_shape)))
            return torch.unflatten(
                flat if self.domain.is_complex else flat.real, -1, self.domain.shape
            )
        return differentiable(self._adjoint, self._forward, g)

    def _forward(self, f: Tensor) -> Tensor:
        data = self._on_each(self._functions.forward, f, self.domain.shape, self.data_shape)
        return data.to(f.device, self.data_dtype)

    def _adjoint(self, g: Tensor) -> Tensor:
        scenes = self._on_each(self._functions.adjoint, g, self.data_shape, self.domain.shape)
        return scenes.to(g.device, self.domain.dtype)

    def _on_each(self, function: Map, x: Tensor, given: Shape, returned: Shape) -> Tensor:
        items = x.numpy(force=True).reshape(-1, *given)
        values = np.stack([function(item) for item in items]) * self._instrument.scale
        return torch.from_numpy(values.reshape(*x.shape[: -len(given)], *returned))

    @cached_property
    def _matrix(self) -> Tensor:
        functions, rows = self._functions, math.prod(self.data_shape)
        if self.domain.size <= rows or functions.complex_data != functions.complex_scene:
            matrix = _responses(functions.forward, self.domain.shape).T
        else:
            matrix = _responses(functions.adjoint, self.data_shape).conj()
        return self.placement.tensor(matrix * self._instrument.scale).to(self.data_dtype)

    def _nearest_blur(self) -> ConvolutionOperator | None:
        """On data of this shape, with a scene that goes on beyond them."""
        if (given := self._instrument).psf is None:
            return None
        blur = ConvolutionInstrument(
            given.psf * given.scale, given.center, "open", given.psf_stride
        )
        return ConvolutionOperator(blur, self.data_shape, self.placement)

    def at_pixels(self, y: Tensor) -> Tensor:
        if (psf := self._instrument.psf) is None:
            return super().at_pixels(y)
        # The data need not be the scene's size, so the PSF's centroid tells where they lie.
        offsets = np.rint(center_of_mass(np.abs(psf))).astype(int) - self._instrument.center
        for axis, offset in enumerate(offsets.tolist(), -psf.ndim):
            pixels = torch.arange(self.domain.shape[axis], device=y.device)
            nearest = (pixels + offset) // self._instrument.psf_stride
            y = y.index_select(axis, nearest.clamp(0, y.shape[axis] - 1))
        return y

    @cached_property
    def gram(self) -> Circulant:
        if self._blur and np.all(np.less_equal(self.domain.shape, self._blur.gram.grid)):
            return self._blur.gram
        return self._exact_gram or super().gram

    @cached_property
    def _exact_gram(self) -> Circulant | None:
        return None if self.stride else circulant_gram(self)

    @property
    def gram_is_circulant(self) -> bool:  # type: ignore[override]
        return self._exact_gram is not None

    @property
    def suits_fft(self) -> bool:  # type: ignore[override]
        return bool(self.stride) or self.gram_is_circulant

    @cached_property
    def _row_power(self) -> float | None:
        return None if self.stride else orthogonal_row_power(self)

    @property
    def data_gram_is_diagonal(self) -> bool:  # type: ignore[override]
        return self._row_power is not None

    @cached_property
    def strength(self) -> float:
        """Over the samples that are measured."""
        if self.stride:
            return 1.0
        measured = self._instrument.measured
        return self._row_power or super().strength / (1 if measured is None else measured.mean())

    @cached_property
    def redundancy(self) -> Redundancy:  # type: ignore[override]
        if self._blur:
            return self._blur.redundancy
        knows_noise = self.data_gram_is_diagonal and self._instrument.quiet is not None
        return "none" if knows_noise else "unknown"

    @cached_property
    def _data_gram(self) -> DataGram:
        if self._is_small and self.data_dtype == self.domain.dtype:
            return DataGram.of_matrix(self._matrix, self.data_shape)
        return DataGram(self._blur.data_inverse) if self._blur else probed_data_gram(self)

    @property
    def data_inverse_is_exact(self) -> bool:  # type: ignore[override]
        return self._data_gram.is_exact

    @property
    def data_inverse_is_rough(self) -> bool:  # type: ignore[override]
        return self._data_gram.is_rough

    def data_inverse(self, damping: Tensor) -> LinearMap:
        return self._data_gram.inverse(damping)

    @property
    def held_bytes(self) -> int:
        entries = self.domain.size * math.prod(self.data_shape) * self._is_small
        return super().held_bytes + 3 * entries * self.data_dtype.itemsize


def _responses(function: Map, shape: Shape) -> Values:
    """A row for a point at each place."""
    size = math.prod(shape)
    return np.stack([function(np.eye(1, size, n).reshape(shape)).ravel() for n in range(size)])
