"""Blur by a point-spread function, in one to three dimensions."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, StrictBool, Tag
from scipy import ndimage

from models.specs.arrays import Array, Arrays, Values
from models.specs.base import (
    InputError,
    Integer,
    Margins,
    Notice,
    Number,
    Shape,
    Window,
    is_vector,
    json_form,
    shape_text,
    widened,
)
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import Kind, OperatorSpec, register

Boundary = Literal["open", "periodic", "zero"]
_Center = Annotated[
    Annotated[Literal["peak", "centroid"], Tag("<text>")]
    | Annotated[list[Integer], Tag("<list>")]
    | Annotated[Integer, Tag("<number>")],
    Discriminator(
        json_form,
        custom_error_type="center",
        custom_error_message='should be one index per axis, "peak" or "centroid"',
    ),
]


@dataclass(frozen=True, eq=False)
class ConvolutionInstrument(Instrument):
    psf: Values
    center: tuple[int, ...]
    boundary: Boundary = "open"
    downsample: int = 1

    @property
    def data_ndim(self) -> int:
        return self.psf.ndim

    @property
    def stride(self) -> int:
        return self.downsample

    @property
    def kernel(self) -> Values:
        return self.psf

    @property
    def wraps(self) -> bool:
        return self.boundary == "periodic"

    @property
    def margins(self) -> Margins:
        if self.boundary != "open":
            return ((0, 0),) * self.psf.ndim
        return tuple((k - 1 - c, c) for k, c in zip(self.psf.shape, self.center, strict=True))

    def resembles(self, other: Self) -> bool:
        """Whether both pass nearly the same share of each frequency to the same samples."""
        if (self.boundary, self.downsample) != (other.boundary, other.downsample):
            return False
        grid = [2 * max(sizes) for sizes in zip(self.psf.shape, other.psf.shape, strict=True)]
        own, others = (np.abs(np.fft.rfftn(b.psf, grid, range(len(grid)))) for b in (self, other))
        return bool(np.linalg.norm(own - others) <= 0.1 * np.linalg.norm(others))

    def normalized(self) -> tuple[Self, float]:
        gain = float(np.abs(self.psf).sum())
        return replace(self, psf=self.psf / gain), gain

    def for_array(self, shape: Shape) -> Self:
        if self.psf.ndim == 2 and is_vector(self.psf.shape) and is_vector(shape):
            return replace(self, psf=self.psf.ravel(), center=(max(self.center),))
        return self

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        frame = widened(truth_shape, self.margins, -1)
        if min(frame) < 1:
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(truth_shape)} and the PSF is "
                f"{shape_text(self.psf.shape)}, so under the open boundary it determines no "
                'pixel of the measurement. Give a larger one, or use "boundary": "zero".',
            )
        if min(frame) < self.downsample or (
            self.boundary != "open" and any(n % self.downsample for n in frame)
        ):
            raise InputError(
                "shape_mismatch",
                f"{field}: its size {shape_text(truth_shape)} does not divide by downsample "
                f"{self.downsample}. Crop it.",
            )
        return tuple(n // self.downsample for n in frame)

    def synthetic_shape(self, side: int) -> Shape:
        sides = (max(side, k + side * 2 // 3) for k in self.psf.shape)
        return tuple(math.ceil(n / self.stride) * self.stride for n in sides)

    @property
    def halo(self) -> tuple[float, ...]:
        # A measured PSF in 3-D is mostly its faint tails.
        share = 1 if self.psf.ndim < 3 or self.boundary == "zero" else 0.5
        return tuple(share * n / self.stride for n in self.psf.shape)

    def for_tile(self, window: Window, whole: Shape) -> tuple[Self, Window]:
        if self.boundary != "zero":
            return self.for_crop(), ()
        # Light from the next tile reaches the samples at a cut, and a zero boundary denies that.
        reach = [[math.ceil(n / self.stride) for n in pair] for pair in self.for_crop().margins]
        return self, tuple(
            slice(before * (span.start > 0), -after * (span.stop < size) or None)
            for (before, after), span, size in zip(reach, window, whole, strict=True)
        )

    def for_crop(self) -> Self:
        return replace(self, boundary="open")


class ConvolutionSpec(OperatorSpec):
    kind: Literal["convolution"]
    psf: Array
    center: _Center | None = Field(None, description="The PSF's origin. Default: size // 2.")
    normalize: StrictBool = Field(True, description="Scale the PSF to sum to 1.")
    background: Number = Field(0.0, description="A level to subtract from the PSF.")
    downsample: Integer = Field(1, ge=1, le=16)
    boundary: Boundary = "open"

    def resolve(self, arrays: Arrays, field: str) -> ConvolutionInstrument:
        psf = arrays.grey(self.psf, f"{field}.psf") - self.background
        if not 1 <= psf.ndim <= 3:
            raise InputError(
                "invalid_psf", f"{field}.psf: it is {shape_text(psf.shape)}; a PSF has 1 to 3 axes."
            )
        total, mass = float(psf.sum()), float(np.abs(psf).sum())
        if mass == 0:
            less = " once its background is subtracted" if self.background else ""
            raise InputError(
                "invalid_psf", f"{field}.psf: it is all zeros{less}, so nothing is measured."
            )
        notices = []
        center = self._center(psf, f"{field}.center")
        if self.center == "centroid":
            psf = _centred_on_a_pixel(psf)
        if self.normalize:
            if abs(total) < 1e-6 * mass:
                raise InputError(
                    "invalid_psf",
                    f"{field}.psf: it sums to zero, so it cannot be normalised. Set "
                    '"normalize": false to use it as it is.',
                )
            psf = psf / psf.sum()
            if not math.isclose(total, 1, rel_tol=1e-3):
                message = f"The PSF summed to {total:.6g} and was scaled to sum to 1."
                notices.append(Notice("psf_normalized", message))
        if self.center is None:
            notices += _off_center(psf)
        return ConvolutionInstrument(
            psf, center, self.boundary, self.downsample, notices=tuple(notices)
        )

    def _center(self, psf: Values, field: str) -> tuple[int, ...]:
        if self.center is None:
            return tuple(size // 2 for size in psf.shape)
        if self.center == "centroid":
            return tuple(round(float(place)) for place in _centroid(psf)[0])
        if self.center == "peak":
            return _peak(psf)
        center = (self.center,) if isinstance(self.center, int) else tuple(self.center)
        if len(center) == 1 and is_vector(psf.shape):
            center = tuple(center[0] if size == psf.size else 0 for size in psf.shape)
        if len(center) != psf.ndim or not all(
            0 <= index < size for index, size in zip(center, psf.shape, strict=True)
        ):
            raise InputError(
                "invalid_center",
                f"{field}: {self.center} is no index into a PSF of {shape_text(psf.shape)}. "
                "Give one index per axis, counted from 0.",
            )
        return center


def _peak(psf: Values) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(np.argmax(psf), psf.shape))


def _centroid(psf: Values) -> tuple[Values, Values, Values]:
    """The centre of mass of the bright part, its std and its extent, per axis."""
    bright = np.abs(psf) >= 0.1 * np.abs(psf).max()
    positions, weights = np.argwhere(bright), np.abs(psf[bright]) / np.abs(psf[bright]).sum()
    centroid = weights @ positions
    return centroid, np.sqrt(weights @ (positions - centroid) ** 2), np.ptp(positions, axis=0)


def _centred_on_a_pixel(psf: Values) -> Values:
    """Moved by a fraction of a pixel, as a PSF from beads or from a coarser grid needs."""
    centroid = _centroid(psf)[0]
    moved = ndimage.shift(psf, np.round(centroid) - centroid, order=3, mode="grid-constant")
    # The spline overshoots beside a sharp peak.
    moved = moved.clip(min(0.0, float(psf.min())))
    return np.asarray(moved * np.abs(psf).sum() / np.abs(moved).sum())


def _off_center(psf: Values) -> list[Notice]:
    """Warn if the array's centre lies outside the bright part of the PSF.

    A shake path wanders, but it fills its array and stays near the centre, so it does not count.
    """
    centroid, widths, extents = _centroid(psf)
    offsets = np.abs(centroid - np.array(psf.shape) // 2)
    offset = float(np.linalg.norm(offsets))
    compact = np.all(2 * extents < psf.shape)
    beside = np.any(offsets > np.maximum(1.5, widths))
    if not (compact and beside) and offset <= max(1.5, 1.35 * float(np.linalg.norm(widths))):
        return []
    return [
        Notice(
            "psf_off_center",
            f"The PSF's centre of mass is {offset:.1f} pixels from the array's centre, which "
            f'shifts the result by as much. Set "center": "peak" to use {list(_peak(psf))}.',
        )
    ]


register(
    Kind(ConvolutionSpec, ConvolutionInstrument, "models.operators.convolution:ConvolutionOperator")
)
