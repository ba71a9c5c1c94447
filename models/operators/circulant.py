"""Shift-invariant maps, applied by FFT."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from models.kernels.real_fft import RealFft
from models.specs.base import Shape


@dataclass(frozen=True)
class Circulant:
    """A filter on a periodic grid. Smaller inputs are padded with zeros and cropped back.

    For a real filter `spectrum` is in the half layout of `rfftn`. It need only broadcast.
    """

    grid: Shape
    spectrum: Tensor
    is_complex: bool = False

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.grid), 0))

    def with_spectrum(self, spectrum: Tensor) -> Self:
        return replace(self, spectrum=spectrum)

    def transform(self, x: Tensor) -> Tensor:
        if compiled := self.compiled(x):
            return compiled.transform(x)
        fft = torch.fft.fftn if self.is_complex else torch.fft.rfftn
        coefficients: Tensor = fft(x, s=self.grid, dim=self.axes)
        return coefficients

    def filtered(self, x: Tensor, shape: Shape) -> Tensor:
        """The result's corner of that shape."""
        if compiled := self.compiled(x, self.spectrum):
            return compiled.filtered(x, self.spectrum, shape)
        return corner(self.synthesize(self.transform(x) * self.spectrum), shape)

    def synthesize(self, coefficients: Tensor) -> Tensor:
        if compiled := self.compiled(coefficients):
            return compiled.synthesize(coefficients)
        inverse = torch.fft.ifftn if self.is_complex else torch.fft.irfftn
        values: Tensor = inverse(coefficients, s=self.grid, dim=self.axes)
        return values

    def __call__(self, x: Tensor) -> Tensor:
        return self.filtered(x, tuple(x.shape[-len(self.grid) :]))

    def compiled(self, *arrays: Tensor) -> RealFft | None:
        return None if self.is_complex else RealFft.of(self.grid, *arrays)

    def frequencies(self) -> list[Tensor]:
        """Cycles per sample along each axis, shaped to broadcast against `spectrum`."""
        like = self.spectrum.real
        grids = []
        for axis, size in zip(self.axes, self.grid, strict=True):
            half = axis == -1 and not self.is_complex
            values = (torch.fft.rfftfreq if half else torch.fft.fftfreq)(
                size, dtype=like.dtype, device=like.device
            )
            grids.append(values.reshape(-1, *[1] * (-1 - axis)))
        return grids

    def diagonal(self) -> Tensor:
        """The value on the matrix's diagonal, which is the mean of the whole spectrum."""
        spectrum = torch.broadcast_tensors(self.spectrum, *self.frequencies())[0]
        return self.synthesize(spectrum + 0j).flatten(-len(self.grid))[..., 0].real


def corner(x: Tensor, shape: Shape) -> Tensor:
    return x[last_axes(slice(size) for size in shape)]


def last_axes(slices: Iterable[slice]) -> tuple[Any, ...]:
    """An index that leaves the leading axes whole."""
    return (..., *slices)


def fast_size(size: int) -> int:
    """The least size at or above `size` that FFTs handle well."""
    size += size % 2 if size > 1 else 0
    while True:
        rest = size
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return size
        size += 2
