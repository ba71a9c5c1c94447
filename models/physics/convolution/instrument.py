"""A point-spread function as resolved: its origin, its boundary, and the grid that it fits."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.grid import Grid
from models.common.layout import CHANNEL_NAMES, Layout
from models.common.shapes import Margins, Shape, Values, Window, is_vector, shape_text, widened
from models.physics.camera_faults import camera_faults
from models.physics.convolution.blur import Blur
from models.physics.convolution.faults import psf_faults
from models.physics.convolution.reshaping import laid_on
from models.physics.cost import Cost
from models.physics.fault import Fault
from models.physics.instrument import Findings, Instrument
from models.physics.kinds import Kind, register_kind
from models.physics.responses import may_have_pedestal, resampled, resampled_shape
from models.physics.result_grid import ResultGrid

_SAME_STEP = 0.01  # Files round their steps, and a width that far off does no harm.
_MOST_RATIO = 50.0  # Further apart, one of the two steps is in the wrong unit.
_MOST_RESAMPLED_VALUES = 1 << 24
_MOST_COMPARED_VALUES = 1 << 18  # Of an outline, whose comparison must be quick.


@dataclass(frozen=True, eq=False)
class ConvolutionInstrument(Blur):
    @property
    def one_std_off(self) -> tuple[Instrument, ...]:
        """Narrower, which fits the same array, and which cannot make a result ring."""
        if not self.psf_width_error:
            return ()
        ratios = [1 + self.psf_width_error] * self.psf.ndim
        narrow, center = self._resampled_psf(ratios, None)
        psfs = laid_on(self.psf, self.center, narrow, center)
        return (replace(self.with_psfs(psfs), psf_width_error=None),)

    @property
    def data_ndim(self) -> int:
        return self.psf.ndim

    @property
    def grid(self) -> ResultGrid:
        return ResultGrid(stride=self.downsample)

    @property
    def findings(self) -> Findings:
        return Findings(self.psf_figures, {"psf": self.psf} if self.psf_figures else {})

    @cached_property
    def kernel(self) -> Values:
        each = self.psfs.reshape(-1, *self.psf.shape)
        return max(each, key=lambda one: float(np.vdot(one, one))) if self.varies_over else self.psf

    @property
    def wraps(self) -> bool:
        return self.boundary == "periodic"

    @property
    def margins(self) -> Margins:
        if self.boundary != "open":
            return ((0, 0),) * self.psf.ndim
        return tuple((k - 1 - c, c) for k, c in zip(self.psf.shape, self.center, strict=True))

    def resembles(self, other: Self) -> bool | None:
        """Whether both pass nearly the same share of each frequency to the same samples."""
        if (self.boundary, self.downsample) != (other.boundary, other.downsample):
            return False
        grid = [2 * max(sizes) for sizes in zip(self.psf.shape, other.psf.shape, strict=True)]
        own, others = (np.abs(np.fft.rfftn(b.psf, grid, range(len(grid)))) for b in (self, other))
        return bool(np.linalg.norm(own - others) <= 0.1 * np.linalg.norm(others))

    def _normalized(self) -> tuple[Self, float]:
        gain = float(np.abs(self.psf).sum())
        return self.with_psfs(self.psfs / gain), gain

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        return [*camera_faults(data, origin), *psf_faults(self, data.shape, origin)]

    def for_array(self, shape: Shape) -> Self:
        is_line = self.psf.ndim == 2 and is_vector(self.psf.shape) and not self.varies_over
        if is_line and is_vector(shape):
            return replace(
                self,
                psf=self.psf.ravel(),
                center=(max(self.center),),
                psf_grid=self.psf_grid.along([int(np.argmax(self.psf.shape))]),
            )
        return self

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        planar = sum(name not in CHANNEL_NAMES for name in axes or "X" * len(shape)) == 2
        if self.source in ("optics", "beads") and self.psf.ndim == 3 and planar:
            source = "one plane of the beads" if self.source == "beads" else "voxel_um as [y, x]"
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, with no depth, but the PSF is 3-D. For "
                f"single planes, give {source}.",
            )
        return super().data_layout(shape, axes, field)

    def for_grid(self, grid: Grid, *, of_truth: bool) -> Self:
        blur = self._aligned_with(grid.axes)._resampled(
            grid if of_truth else grid.scaled(1 / self.downsample)
        )
        if not grid.is_uneven:
            return blur
        return blur.warned(
            "uneven_axis",
            "The samples are not evenly spaced, and the response was taken to span equally many "
            "of them everywhere. Interpolate them to even steps, or use a matrix operator.",
        )

    def _aligned_with(self, axes: str) -> Self:
        own = self.psf_grid.axes
        if "Z" in own and "T" in axes:
            return self.warned(
                "psf_axes_differ",
                f"The PSF has the axes {own} and the measurement {axes}, so a blur in depth was "
                'undone in time. Give a PSF without Z; or, if T is depth, say "axes": "ZYX".',
            )
        if own == axes or sorted(own) != sorted(set(axes) & set("ZYX")) or len(own) != len(axes):
            return self
        order = [own.index(name) for name in axes]
        center, grid = tuple(self.center[axis] for axis in order), self.psf_grid.along(order)
        blur, lead = self, list(range(self.psfs.ndim - len(order)))
        if self.positions and self.source == "beads":  # They follow the axes of that picture.
            blur, lead = replace(self, positions=tuple(self.positions[n] for n in order)), order
        psfs = self.psfs.transpose([*lead, *(axis + len(lead) for axis in order)])
        return replace(blur.with_psfs(psfs, center), psf_grid=grid, microscope=None).warned(
            "psf_transposed",
            f"The PSF's axes {own} were put in the measurement's order, {axes}. If its file names "
            'them wrongly, give the PSF its "axes".',
        )

    def _resampled(self, grid: Grid) -> Self:
        pairs = zip(grid.steps, self.psf_grid.steps, strict=False)
        found = [(wanted.over(own) if wanted and own else None) for wanted, own in pairs]
        ratios = [
            math.copysign(1, r) if abs(abs(r) - 1) < _SAME_STEP else r
            for r in (r or 1 for r in found)
        ]
        uneven = self.psf_grid.positions if any(found) and self.psf_grid.is_uneven else None
        if set(ratios) <= {1} and uneven is None:
            return self
        listed, widths = " and ".join(f"{ratio:.3g}" for ratio in ratios), np.abs(ratios)
        if (
            np.abs(np.log(widths)).max() > math.log(_MOST_RATIO)
            or self.psfs.size / widths.prod() > _MOST_RESAMPLED_VALUES
        ):
            return replace(self, psf_grid=Grid(self.psf_grid.axes)).warned(
                "psf_spacing_ignored",
                f"The scene's steps are stated as {listed} times the PSF's, which cannot be right, "
                "so the PSF was used as it is. Check the units, or give psf_spacing and spacing.",
            )
        blur = self.with_psfs(*self._resampled_psf(ratios, uneven))
        if self.positions and self.source == "beads":  # They count the pixels of that picture.
            scaled = zip(self.positions, widths.tolist(), strict=True)
            blur = replace(blur, positions=tuple(tuple(at / r for at in own) for own, r in scaled))
        return replace(blur, psf_grid=Grid(self.psf_grid.axes)).warned(
            "psf_resampled",
            f"The scene's steps are {listed} times the PSF's, so the PSF was resampled to them. "
            "To use it as it is, give psf_spacing and spacing the same value.",
        )

    def _resampled_psf(
        self, ratios: list[float], positions: Values | None
    ) -> tuple[Values, tuple[int, ...]]:
        """Each of `psfs`."""
        each = self.psfs.reshape(-1, *self.psf.shape)
        psfs, centers = zip(
            *(resampled(p, self.center, ratios, positions) for p in each), strict=True
        )
        grid = self.psfs.shape[: -self.psf.ndim]
        return np.reshape(psfs, (*grid, *psfs[0].shape)), centers[0]

    def costs(self, data_shape: Shape) -> list[Cost]:
        return [self._cost_of_margins(self.psf.shape, data_shape)]

    def _cost_of_margins(self, psf_shape: Shape, data_shape: Shape) -> Cost:
        frame = self.result_shape(data_shape)
        padded = math.prod(n + k - 1 for n, k in zip(frame, psf_shape, strict=True))
        return Cost(
            "psf" if self.source == "auto" else self.source, per_pass=padded - math.prod(frame)
        )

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
        return tuple(math.ceil(n / self.downsample) * self.downsample for n in sides)

    @property
    def halo(self) -> tuple[float, ...]:
        # A measured PSF in 3-D is mostly its faint tails.
        share = 1 if self.psf.ndim < 3 or self.boundary == "zero" else 0.5
        return tuple(share * n / self.downsample for n in self.psf.shape)

    def for_tile(self, window: Window, whole: Shape) -> tuple[Self, Window]:
        part = self.for_crop(tuple(span.start for span in window))
        if self.boundary != "zero":
            return part, ()
        # Light from the next tile reaches the samples at a cut, and a zero boundary denies that.
        reach = [[math.ceil(n / self.downsample) for n in pair] for pair in part.margins]
        return replace(part, boundary="zero"), tuple(
            slice(before * (span.start > 0), -after * (span.stop < size) or None)
            for (before, after), span, size in zip(reach, window, whole, strict=True)
        )

    def for_crop(self, origin: Shape = ()) -> Self:
        if not (self.positions and origin):
            return replace(self, boundary="open")
        pairs = zip(self.positions, origin, strict=True)
        positions = tuple(tuple(at - start for at in nodes) for nodes, start in pairs)
        return replace(self, boundary="open", positions=positions)


@dataclass(frozen=True, eq=False)
class BlurOutline(ConvolutionInstrument):
    """Stands in for one whose PSF is not computed. `psf` is as it was given, or a mere shape."""

    largest_shape: Shape = ()
    """That the PSF may come to have, if its shape is a guess."""
    work: float = 0
    """Of computing it."""

    def resembles(self, other: Self) -> bool | None:
        is_given = self.source == "psf" and any(self.psf.strides)
        if not is_given or max(self.psf.size, other.psf.size) > _MOST_COMPARED_VALUES:
            return None
        return super().resembles(other) or (None if may_have_pedestal(self.psf) else False)

    def _resampled_psf(
        self, ratios: list[float], positions: Values | None
    ) -> tuple[Values, tuple[int, ...]]:
        shape, center = resampled_shape(self.psf.shape, self.center, ratios, positions)
        return np.broadcast_to(1.0, shape), center

    def costs(self, data_shape: Shape) -> list[Cost]:
        largest = self.largest_shape[-self.psf.ndim :] or self.psf.shape
        return [self._cost_of_margins(largest, data_shape)._replace(once=self.work)]


register_kind("convolution", Kind(ConvolutionInstrument, ".varying_operator:convolution_operator"))
