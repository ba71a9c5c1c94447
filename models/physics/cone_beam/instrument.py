"""Line integrals through a volume, from a point source on a circle onto a flat detector."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.outcome import ResultSpacing
from models.common.shapes import Margins, Shape, Values, shape_text
from models.physics.cost import Cost
from models.physics.instrument import NOT_STORED, Findings, size_needed
from models.physics.kinds import Kind, register_kind
from models.physics.result_grid import ResultGrid
from models.physics.rotation_axis import find_axis, slope_of_axis
from models.physics.tomography.flat_fields import binned, some_views
from models.physics.tomography.instrument import FURTHEST, TomographyInstrument

_CENTRAL_ROWS = (-0.12, -0.06, 0.0, 0.06, 0.12)
"""Of the detector's height. So near the source's plane, a row is nearly a fan's sinogram."""
_TILT_ROWS = np.linspace(-0.4, 0.4, 13)
_LEAST_LEAN = 0.5  # Cells, at the detector's edge. Less does not blur.
_MOST_TILT_DEG = 5.0
_BAND = 0.02  # Of that height, over which a row is averaged.
_MOST_MISFIT = 4.0  # Between a cell at the axis and the default pixel.
_MOST_SHIFT = 0.25
"""Voxels by which a slab's one depth may misplace a point, in the outermost row."""
_SUMS_PER_VALUE = 8  # The projector's sums are that much faster than a solver's other steps.
_BYTES_PER_SUM = 8  # It holds those of a view twice.
_SIGNIFICANT = 0.05  # Of the thickest part's attenuation.


@dataclass(frozen=True, eq=False)
class ConeBeamInstrument(TomographyInstrument):
    """A measurement is (view, row, cell), or (view, cell, row) if its axis is horizontal."""

    row_spacing: float = 1.0
    center_row: float | None = None
    tilt_deg: float | None = None
    """Of the detector in its own plane, about the cell and the row that face the source."""
    rows: int | None = None
    beyond: tuple[int, ...] = (0, 0, 0)
    """Voxels that are solved for outside the result: below it, above it, and on each side."""
    fit_pixel: bool = field(default=False, metadata=NOT_STORED)
    """Whether `pixel_size` was left at its default, which may not suit the lengths' unit."""

    @property
    def data_ndim(self) -> int:
        return 3

    @property
    def distances(self) -> tuple[float, float]:
        """From the source to the axis, and to the detector."""
        assert self.fan
        return self.fan

    @property
    def margins(self) -> Margins:
        below, above, beside = self.beyond
        return (below, above), (beside, beside), (beside, beside)

    @property
    def grid(self) -> ResultGrid:
        return ResultGrid(aligned=False, spacing=ResultSpacing(self.pixel_size, None, 3, self.unit))

    @property
    def findings(self) -> Findings:
        tilt = {"tilt_deg": self.tilt_deg} if self.tilt_deg else {}
        return Findings(super().findings.figures | tilt)

    def turned_pixels(self, rows: int, cells: int, *, back: bool = False) -> Values:
        """(2, row, cell): where each pixel lies on a detector with no tilt, or the reverse."""
        angle = math.radians(self.tilt_deg or 0) * (-1 if back else 1)
        up, axis = self.heights(rows), self.axis_cell(cells)
        across = (np.arange(cells) - axis) * self.detector_spacing
        place = (across + 1j * up[:, None]) * np.exp(1j * angle)
        row = (place.imag - up[0]) / self.row_spacing
        cell = place.real / self.detector_spacing + axis
        return np.stack([row.clip(0, rows - 1), cell.clip(0, cells - 1)])

    def upright(self, frames: Values) -> Values:
        """With rows before cells. It is its own inverse."""
        return frames.swapaxes(-1, -2) if self.horizontal else frames

    def heights(self, rows: int) -> Values:
        """Of each row on the detector, above the source's plane."""
        middle = (rows - 1) / 2 if self.center_row is None else self.center_row
        return (np.arange(rows) - middle) * self.row_spacing

    def _normalized(self) -> tuple[Self, float]:
        scan, unit = super()._normalized()
        return replace(scan, row_spacing=self.row_spacing / unit), unit

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        if len(shape) >= 3 and axes and axes.count("A") == 1 and axes[-3] != "A":
            raise InputError(
                "shape_mismatch",
                f"{field}: its axes are {axes}, but a cone-beam scan has the angle (A) before the "
                "two axes of a frame. Transpose it, so that the frames come first.",
            )
        counts = self.recording.frame_counts
        if len(shape) < 3 or shape[-3] not in counts:
            frame = "(cells)x(rows)" if self.horizontal else "(rows)x(cells)"
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but a cone-beam scan of that many angles is "
                f"{counts[0]}x{frame}. Give one angle for each frame, frames first.",
            )
        return Layout(shape, tuple(range(len(shape) - 3, len(shape))))

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        layout = super().truth_layout(shape, axes, field)
        if self.rows not in (None, layout.slice_shape[0]):
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but a volume has {self.rows} slices, one for "
                "each row.",
            )
        return layout

    def for_truth(self, layout: Layout) -> Self:
        """A truth is all that there is, so it needs no margins."""
        if self.rows and self.size and self.cells:
            return replace(self, center=None) if self.center == "auto" else self
        rows, _, size = layout.slice_shape
        frames = self.flat_frames
        cells = frames.shape[-1] if frames is not None and frames.ndim > 1 else size
        return replace(self, rows=rows)._to_simulate(size, self.cells or cells, layout.stack_shape)

    def result_shape(self, data_shape: Shape) -> Shape:
        rows, cells = data_shape[:0:-1] if self.horizontal else data_shape[1:]
        return rows, self.size or cells, self.size or cells

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        frame = self.rows or truth_shape[0], self.cells or truth_shape[-1]
        return len(self.angles), *(frame[::-1] if self.horizontal else frame)

    def synthetic_shape(self, side: int) -> Shape:
        if size := self.size or self.cells:
            return self.rows or min(side, size), size, size
        raise size_needed("size")

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        rows = self.result_shape(self.recording.sampled_shape(layout.slice_shape))[0]
        if self.center_row is not None and not -rows <= self.center_row <= 2 * rows:
            raise InputError(
                "invalid_center", f"operator.center_row: it is far outside the {rows} rows."
            )
        return super(ConeBeamInstrument, replace(self, rows=rows)).for_measurement(values, layout)

    def fitted_to(self, values: Values, layout: Layout) -> Self:
        scan = super().fitted_to(values, layout)
        if self.check_geometry and self.tilt_deg is None and not isinstance(self.center, float):
            scan = scan._with_tilt(layout.take(values, 0))
        first = scan.for_slice(0).recording
        frames = layout.take(values, 0)
        views = some_views(np.arange(len(self.angles)))
        sampled = (binned(frames[view], self.bin, 2) for view in first.views(len(frames))[views])
        shadows = scan.upright(np.array([first.prepare(one.astype(float)) for one in sampled]))
        beyond = scan._beyond(np.nan_to_num(shadows, posinf=0, neginf=0), scan.angles[views])
        return replace(scan, beyond=beyond, may_widen=False)

    def costs(self, data_shape: Shape) -> list[Cost]:
        (views, *frame), (rows, size, _) = data_shape, self.result_shape(data_shape)
        (to_axis, to_detector), side = self.distances, self._widest_side(size)
        middle = (rows - 1) / 2 if self.center_row is None else self.center_row
        height = max(middle, rows - 1 - middle) * self.row_spacing
        slices: float = rows + sum(self.margins[0])
        if self.may_widen:
            slices = max(rows, 2 * height * to_axis / to_detector / self.pixel_size)
        fields = "row_spacing, detector_spacing and pixel_size"
        sums = math.prod(frame) / rows * self.slabs(side, height) * slices
        margins = Cost.of_unknowns(fields, slices * side * side - rows * size * size)
        return [
            # A small sample needs no margins, so their memory counts only once they are known.
            margins._replace(memory=0) if self.may_widen else margins,
            Cost(fields, per_pass=views * sums / _SUMS_PER_VALUE, memory=_BYTES_PER_SUM * sums),
        ]

    def slabs(self, side: float, height: float) -> float:
        """How many depths along the beam a volume needs, for a row at that height."""
        reach = (side + 1) * self.pixel_size / math.sqrt(2)
        shift = 2 * reach * (height / self.distances[1]) / self.pixel_size
        return shift / (2 * _MOST_SHIFT)

    def _on_detector(self, size: int, cells: int) -> Self:
        to_axis, to_detector = self.distances
        pixel, scan = self.detector_spacing * to_axis / to_detector, self
        if self.fit_pixel and not 1 / _MOST_MISFIT <= pixel / self.pixel_size <= _MOST_MISFIT:
            scan = replace(self, pixel_size=pixel).warned(
                "pixel_size_chosen",
                f"pixel_size was left out, and was set to {pixel:.6g}: a cell's width at the axis.",
            )
        return super(ConeBeamInstrument, scan)._on_detector(size, cells)

    def for_whole_sample(self, data: Values) -> Self:
        """It has its margins from the whole recording."""
        return self

    def _cells_of(self, sampled: Shape) -> int:
        return sampled[1 if self.horizontal else 2]

    def _frames(self, values: Values, layout: Layout) -> Values:
        """Those of the first volume."""
        return self.upright(layout.take(values, 0))

    def _per_slice(self, frames: Values, stack: Shape, cells: int, field: str) -> Values:
        """One mean frame serves every volume of a stack."""
        wanted = (self.rows or 1, cells)
        if frames.size > 1 and frames.ndim > 1:
            mean = frames.mean(axis=tuple(range(frames.ndim - 2)), dtype=float)
            frames = binned(mean, self.bin, 2)
        if frames.size > 1 and frames.shape != wanted:
            raise InputError(
                "shape_mismatch",
                f"{field}: its frames have {shape_text(frames.shape)} rows and cells, but those "
                f"of the measurement have {shape_text(wanted)}.",
            )
        frame = np.broadcast_to(frames.astype(float).reshape(frames.shape[-2:]), wanted)
        return np.broadcast_to(self.upright(frame), (math.prod(stack), *self.upright(frame).shape))

    def _sinograms(self, values: Values, layout: Layout) -> list[Values]:
        return list(self._bands(layout.take(values, 0), np.array(_CENTRAL_ROWS)).values())

    def _with_tilt(self, frames: Values) -> Self:
        """If the axis, found at many heights, plainly leans."""
        assert self.rows
        assert self.cells
        distance, heights = self.distances[1] / self.detector_spacing, self.heights(self.rows)
        bands = self._bands(frames, _TILT_ROWS).items()
        axes = {height: find_axis(band, self.angles, distance) for height, band in bands}
        line = slope_of_axis({h: axis.cell for h, axis in axes.items() if axis and axis.is_sure})
        if line is None or abs(line[0]) * np.abs(heights).max() < _LEAST_LEAN:
            return self
        tilt = math.degrees(math.atan(line[0] * self.detector_spacing))
        if abs(tilt) > _MOST_TILT_DEG:
            return self
        others = tuple(notice for notice in self.notices if not notice.code.startswith("axis_"))
        scan = replace(self, tilt_deg=tilt, center=line[1], notices=others)
        center = scan.findings.figures["center"]
        return scan.warned(
            "axis_found",
            f"The rotation axis was found at cell {center:.1f}, with a tilt of "
            f"{tilt:.2f} degrees. To put it elsewhere, give `center` and `tilt_deg`.",
        )

    def _bands(self, frames: Values, shares: Values) -> dict[float, Values]:
        """The sinograms of bands of rows at those shares of the detector, by their heights."""
        assert self.rows
        scan, frames, heights = self.for_slice(0), self.upright(frames), self.heights(self.rows)
        views, height = self.recording.views(len(frames)), max(1, round(_BAND * self.rows))
        middle, sinograms = int(np.argmin(np.abs(heights))), {}
        places = middle + np.rint(shares * self.rows).astype(int) - height // 2
        for start in np.unique(places.clip(0, self.rows - height)):
            band = binned(
                frames[views, start * self.bin : (start + height) * self.bin], self.bin, 2
            )
            flat, dark = (
                None if one is None else self.upright(one)[start : start + height]
                for one in (scan.flat, scan.dark)
            )
            prepared = replace(scan.recording, flat=flat, dark=dark).prepare(band.astype(float))
            sinograms[float(heights[start : start + height].mean())] = prepared.mean(axis=1)
        return sinograms

    def _beyond(self, shadows: Values, angles: Values) -> tuple[int, int, int]:
        """Where rays that leave the result still meet the sample. `shadows` are some views."""
        assert self.size
        (to_axis, to_detector), (_, rows, cells) = self.distances, shadows.shape
        positions = (np.arange(cells) - self.axis_cell(cells)) * self.detector_spacing
        fan_angles, half = np.arctan(positions / to_detector), self.size * self.pixel_size / 2
        offsets, directions = np.abs(to_axis * np.sin(fan_angles)), angles[:, None] - fan_angles
        across = shadows.mean(axis=1)
        is_hit = across > _SIGNIFICANT * across.max()
        width = half * (np.abs(np.cos(directions)) + np.abs(np.sin(directions)))
        misses = offsets > width + self.pixel_size
        radius = float(np.max(offsets * is_hit)) if is_hit.any() else 0.0
        is_cropped = misses.any() and across[misses].mean() > _SIGNIFICANT * across.max() / 2
        furthest = min(radius, FURTHEST * to_axis)
        beside = max(0, math.ceil((furthest - half) / self.pixel_size)) if is_cropped else 0
        along = shadows.mean(axis=(0, 2))
        heights = self.heights(rows)[along > _SIGNIFICANT * max(0, along.max())]
        if not heights.size:
            return 0, 0, beside
        # Had the sample ended inside the result, its shadow would end at least that high.
        at_axis = np.array([-heights[0], heights[-1]]) * to_axis / to_detector / self.pixel_size
        is_cut = (at_axis > rows / 2) | np.isin(heights[[0, -1]], self.heights(rows)[[0, -1]])
        needed = np.ceil(at_axis * (1 + radius / to_axis) - (rows - 1) / 2).clip(0) * is_cut
        return int(needed[0]), int(needed[1]), beside


register_kind("cone_beam", Kind(ConeBeamInstrument, ".operator:ConeBeamOperator", "tomography"))
