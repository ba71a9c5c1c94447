"""The geometry of an operator that is given as functions."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from models.common.layout import Layout, layout_matching
from models.common.shapes import Shape, Values
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.instrument import NOT_STORED, Instrument
from models.physics.outside.checks import relative_error
from models.physics.outside.functions import Functions
from models.physics.recording import MaskedRecording, Recording
from models.physics.result_grid import ResultGrid

_SIMILAR = 0.05


def _data_layout(shape: Shape, axes: str | None, wanted: Shape, field: str) -> Layout:
    if axes is None and len(wanted) == 1 and shape.count(wanted[0]) == 1:
        return Layout(shape, (shape.index(wanted[0]),))
    return layout_matching(shape, axes, wanted, field, "what the operator gives")


@dataclass(frozen=True, eq=False)
class _QuietRecording(MaskedRecording):
    quiet: Values

    def background_samples(self, data: Values) -> Values | None:
        chosen = self.quiet & np.isfinite(data)
        return np.asarray(data[chosen]) if chosen.any() else None


@dataclass(frozen=True, eq=False)
class FixedBlur(ConvolutionInstrument):
    """A function that proved to be a convolution. A model keeps it as the built-in kind."""

    data_shape: Shape = field(default=(), metadata=NOT_STORED)

    def for_array(self, shape: Shape) -> Self:
        return self

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return _data_layout(shape, axes, self.data_shape, field)

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        scene = self.result_shape(self.data_shape)
        return layout_matching(shape, axes, scene, field, "the operator's scene")

    def synthetic_shape(self, side: int) -> Shape:
        return self.result_shape(self.data_shape)


@dataclass(frozen=True, eq=False)
class OutsideInstrument(Instrument):
    """H is `scale` times the functions. A saved model keeps all of it but them."""

    scene_shape: Shape
    data_shape: Shape
    complex_scene: bool
    complex_data: bool
    signature: Values
    gain: float
    """Dividing the functions by it brings their numbers near 1."""
    serial: int
    """Tells cached operators apart, since the functions themselves cannot be hashed."""
    scale: float = 1.0
    measured: Values | None = None
    quiet: Values | None = None
    """The complex samples that a smooth scene hardly reaches, such as the rim of k-space."""
    grid_stride: int = 0
    """Pixels of the scene for each sample, if each sample is a mean of the pixels around it."""
    psf: Values | None = None
    center: Shape = ()
    psf_stride: int = 1
    """Those of the convolution that it is, but for its edges and its gaps."""
    recipe: Values | None = None
    """The bytes from which a plugin makes it again."""
    functions: Functions | None = field(default=None, metadata=NOT_STORED)

    def with_kernel(self, psf: Values, center: Shape, stride: int) -> Self:
        gain = float(np.abs(psf).sum())
        return replace(self, psf=psf, center=center, psf_stride=stride, gain=gain)

    def on_the_grid(self, stride: int, gain: float | None = None) -> Self:
        return replace(self, grid_stride=stride, gain=gain or self.gain)

    @property
    def grid(self) -> ResultGrid:
        return ResultGrid(bool(self.grid_stride), self.grid_stride or 1)

    @property
    def recording(self) -> Recording:
        if self.quiet is not None:
            measured = np.ones((), bool) if self.measured is None else self.measured
            return _QuietRecording(measured, self.quiet)
        return Recording() if self.measured is None else MaskedRecording(self.measured)

    @property
    def kernel(self) -> Values | None:
        return self.psf * self.scale if self.psf is not None and self.grid_stride else None

    @property
    def data_ndim(self) -> int:
        return len(self.data_shape)

    @property
    def result_ndim(self) -> int:
        return len(self.scene_shape)

    @property
    def is_complex(self) -> bool:
        return self.complex_scene

    @property
    def data_is_complex(self) -> bool:
        return self.complex_data

    def _normalized(self) -> tuple[Self, float]:
        return replace(self, scale=1 / self.gain), self.scale * self.gain

    def resembles(self, other: Self) -> bool:
        is_alike = (self.scene_shape, self.data_shape) == (other.scene_shape, other.data_shape)
        return is_alike and relative_error(self.signature, other.signature) <= _SIMILAR

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return _data_layout(shape, axes, self.data_shape, field)

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return layout_matching(shape, axes, self.scene_shape, field, "the operator's scene")

    def result_shape(self, data_shape: Shape) -> Shape:
        return self.scene_shape

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return self.data_shape

    def synthetic_shape(self, side: int) -> Shape:
        return self.scene_shape

    def for_crop(self, origin: Shape = ()) -> Instrument:
        if self.kernel is None:
            return self
        return ConvolutionInstrument(self.kernel, self.center, "open", self.grid_stride)
