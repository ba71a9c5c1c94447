"""Shift-invariant maps, applied by FFT."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.kernels.real_fft import RealFft
from models.operators.domain import last_axes

_PADDING = 1.25
"""Of a tapered filter's grid, so that its tails barely wrap."""
_FLOOR = 1e-4
"""Of its mean spectrum, so that it can be inverted."""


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

    def spectrum_on(self, other: "Circulant") -> Tensor:
        """This real spectrum at the nearest of its frequencies to each of another filter's."""
        if not self.spectrum.ndim or (self.grid, self.is_complex) == (other.grid, other.is_complex):
            return self.spectrum
        wanted = other.frequencies()
        if other.is_complex:
            return self.at(wanted)
        return (self.at(wanted) + self.at([-f for f in wanted])) / 2

    def at(self, frequencies: list[Tensor]) -> Tensor:
        """The spectrum nearest to those frequencies: cycles per sample along each axis."""
        whole: Tensor = torch.broadcast_tensors(self.spectrum, *self.frequencies())[0]
        # A real filter keeps half of its spectrum, which is even.
        sign = 1 if self.is_complex else torch.where(frequencies[-1] < 0, -1, 1)
        index = [
            (f * sign * n).round().long() % n for f, n in zip(frequencies, self.grid, strict=True)
        ]
        return whole[(*index[:-1], index[-1].clamp(max=whole.shape[-1] - 1))]

    def diagonal(self) -> Tensor:
        """The value on the matrix's diagonal, which is the mean of the whole spectrum."""
        spectrum = torch.broadcast_tensors(self.spectrum, *self.frequencies())[0]
        return self.synthesize(spectrum + 0j).flatten(-len(self.grid))[..., 0].real


def tapered_filter(response: Tensor, origin: Shape) -> Circulant:
    """A positive filter with about that response to a point. The taper smooths its spectrum."""
    for axis, (size, at) in enumerate(zip(response.shape, origin, strict=True)):
        distance = (torch.arange(size, device=response.device) - at).abs() / (
            max(at, size - 1 - at) + 1
        )
        response = response * (1 - distance).reshape(-1, *[1] * (response.ndim - axis - 1))
    grid = tuple(fast_size(round(_PADDING * n)) for n in response.shape)
    pairs = zip(response.shape[::-1], grid[::-1], strict=True)
    padded = torch.nn.functional.pad(
        response, [n for size, full in pairs for n in (0, full - size)]
    )
    like = Circulant(grid, response, response.is_complex())
    spectrum = like.transform(padded.roll([-at for at in origin], like.axes)).real.abs()
    floor = _FLOOR * spectrum.mean() + torch.finfo(spectrum.dtype).tiny
    return like.with_spectrum(spectrum + floor)


def corner(x: Tensor, shape: Shape) -> Tensor:
    return x[last_axes(map(slice, shape))]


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
