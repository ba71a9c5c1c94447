"""Line integrals through a square slice, by parallel rays or a fan onto a flat detector."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self, cast

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.outcome import ResultSpacing
from models.common.shapes import Margins, Shape, Values, shape_text
from models.physics.cost import Cost
from models.physics.fault import Fault
from models.physics.instrument import NOT_STORED, Findings, Instrument, Scan, size_needed
from models.physics.kinds import Kind, register_kind
from models.physics.result_grid import ResultGrid
from models.physics.tomography.faults import scan_faults
from models.physics.tomography.field_of_view import extent_of
from models.physics.tomography.flat_fields import (
    air_is_masked,
    flat_from_air,
    looks_like_intensity,
    mean_frame,
    row_of_each_slice,
)
from models.physics.tomography.recording import DARK, FLAT, ScanRecording
from models.physics.tomography.scan_geometry import ScanGeometry, found_geometry, unbinned

FURTHEST = 0.7
"""Of the way to the source, which must stay outside the square that is solved for."""
_AXIS_SLICES = 5
_LOGARITHM_MISSING = (
    "logarithm_missing",
    "The sample is darker than the air on both sides of it, as in raw counts, but the measurement "
    'was read as line integrals. Give `flat` ("auto" to take it from the air; ones, for a '
    "transmission from 0 to 1), or take the negative logarithm first.",
)
_AIR_MASKED = (
    "air_not_seen",
    "The views end in gaps before they show any air, so the flat field is that of the sample's "
    "thinnest parts, and the attenuation comes out too low. Give `flat`, or the unmasked counts.",
)
_TRANSPOSED = 'Transpose it, or set "cells_first": true.'


@dataclass(frozen=True, eq=False)
class TomographyInstrument(Instrument):
    angles: Values
    """In radians."""
    size: int | None = None
    pixel_size: float = 1.0
    detector_spacing: float = 1.0
    center: float | Literal["auto"] | None = None
    fan: tuple[float, float] | None = None
    """From the source to the axis, and to the detector."""
    cells: int | None = None
    flat: Values | None = field(default=None, metadata=NOT_STORED)
    dark: Values | None = field(default=None, metadata=NOT_STORED)
    """One row for each slice; then the row of one slice."""
    flat_frames: Values | None = field(default=None, metadata=NOT_STORED)
    dark_frames: Values | None = field(default=None, metadata=NOT_STORED)
    """As they were given."""
    horizontal: bool = False
    """Whether the axis lies along a frame's rows, so that the cells come before the slices."""
    cells_first: bool | None = None
    """Whether a recorded sinogram is (cell, angle). Its slices are read as (angle, cell)."""
    bin: int = 1
    """The other fields are those of the binned detector."""
    unit: str = ""
    image_key: Values | None = field(default=None, metadata=NOT_STORED)
    find_flat: bool | None = field(default=False, metadata=NOT_STORED)
    """From the air. None: if the measurement looks like counts."""
    check_geometry: bool = field(default=False, metadata=NOT_STORED)
    """Whether the data may correct the direction of the turn, and an axis that was not given."""
    spans_detector: bool = field(default=False, metadata=NOT_STORED)
    """Whether `pixel_size` is yet to be chosen, so that the result shows all that was seen."""

    clean: bool | None = field(default=None, metadata=NOT_STORED)
    margin: int | None = None
    """Pixels that are solved for on each side of the result, since the sample reaches there."""
    may_widen: bool = field(default=False, metadata=NOT_STORED)
    """Whether a recording is yet to show how far beyond the result its sample reaches."""
    level_std: float = field(default=0.0, metadata=NOT_STORED)

    scene_is_isolated = True

    @property
    def data_ndim(self) -> int:
        return 2

    @property
    def grid(self) -> ResultGrid:
        cell = None if self.fan else self.detector_spacing / self.bin
        spacing = ResultSpacing(self.pixel_size, cell, unit=self.unit)
        return ResultGrid(aligned=False, spacing=spacing)

    @property
    def recording(self) -> ScanRecording:
        return ScanRecording(len(self.angles), self.image_key, self.bin, self.flat, self.dark)

    @property
    def findings(self) -> Findings:
        center = self.center
        figures = {"center": unbinned(center, self.bin)} if isinstance(center, float) else {}
        return Findings(figures, level_std=self.level_std)

    def axis_cell(self, cells: int) -> float:
        return self.center if isinstance(self.center, float) else (cells - 1) / 2

    def _normalized(self) -> tuple[Self, float]:
        unit = self.pixel_size
        fan = (self.fan[0] / unit, self.fan[1] / unit) if self.fan else None
        spacing = self.detector_spacing / unit
        return replace(self, pixel_size=1.0, detector_spacing=spacing, fan=fan), unit

    def resembles(self, other: Self) -> bool:
        """With about as many views over the same range, and pixels and cells of like size."""

        def traits(scan: TomographyInstrument) -> list[float]:
            zoom = scan.fan[1] / scan.fan[0] if scan.fan else 1.0
            return [
                len(scan.angles),
                scan.size or 0,
                scan.detector_spacing / zoom / scan.pixel_size,
            ]

        # Twice the angle, because a view from behind sees the same lines.
        leanings = [np.exp(2j * scan.angles).mean() for scan in (self, other)]
        same_range = abs(leanings[0] - leanings[1]) < 0.1
        return bool(same_range and np.allclose(traits(self), traits(other), rtol=0.2))

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        views = self.recording.frame_counts[0]
        if self.cells_first:
            if len(shape) > 1 and shape[-1] in self.recording.frame_counts:
                return Layout(shape, (len(shape) - 1, len(shape) - 2))
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but there are {views} angles, so with "
                f"cells_first a sinogram is (cells)x{views}. Give one angle for each column.",
            )
        cell_axis = len(shape) - 1 - (self.horizontal and len(shape) > 2)
        fits = [
            axis
            for axis, size in enumerate(shape[:cell_axis])
            if size in self.recording.frame_counts
        ]
        if len(fits) > 1 and views > 1:
            fits = [axis for axis in fits if axes and axes[axis] == "A"]
            if len(fits) != 1:
                raise InputError(
                    "ambiguous_axes",
                    f"{field}: it is {shape_text(shape)}, so more than one axis could hold the "
                    f'{views} angles. Add "axes" with A for the angle, such as "AZX" or "ZAX".',
                )
        if not fits:
            transposed = len(shape) > 1 and shape[-1] == views
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but there are {views} angles, so a sinogram "
                f"is {views}x(cells). "
                + (_TRANSPOSED if transposed else "Give one angle for each row."),
            )
        return Layout(shape, (fits[-1], cell_axis))

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        sampled = self.recording.sampled_shape(layout.slice_shape)
        if not min(sampled):
            raise InputError("shape_mismatch", "operator.bin: it is wider than the detector.")
        if self.cells not in (None, cells := self._cells_of(sampled)):
            raise InputError(
                "shape_mismatch",
                f"operator.cells: it is {self.cells}, but the measurement has {cells}.",
            )
        scan = replace(self._on_detector(self.size or cells, cells), may_widen=True)
        frames = self._frames(values, layout)
        if (
            self.flat_frames is not None
            or self.recording.keyed(frames, FLAT).size
            or self.find_flat
        ):
            # Given frames must fit, whichever flat they will go with.
            flat = np.full(1, np.inf) if self.flat_frames is None else self.flat_frames
            scan._with_frames(flat, self.dark_frames, layout.stack_shape)
        elif self.find_flat is False and looks_like_intensity(self.recording.middle_row(frames)):
            return scan.warned(*_LOGARITHM_MISSING)
        return scan

    def fitted_to(self, values: Values, layout: Layout) -> Self:
        scan = self._with_flat_field(self._frames(values, layout), layout.stack_shape)
        if self.center != "auto" and not self.check_geometry:
            return scan
        angles, center, notices = found_geometry(
            ScanGeometry(scan.angles, scan.center, scan.notices),
            scan._sinograms(values, layout),
            scan._fan_cells,
            self.bin,
            may_correct=self.check_geometry,
        )
        return replace(scan, angles=angles, center=center, notices=notices)

    @property
    def _fan_cells(self) -> float | None:
        return self.fan[1] / self.detector_spacing if self.fan else None

    def _cells_of(self, sampled: Shape) -> int:
        return sampled[1]

    def _frames(self, values: Values, layout: Layout) -> Values:
        """As the detector recorded them: (frame, ..., cell)."""
        return np.moveaxis(values, layout.core, (0, -1))

    def _sinograms(self, values: Values, layout: Layout) -> list[Values]:
        """A few, prepared."""
        slices = np.unique(np.linspace(0, layout.count - 1, _AXIS_SLICES).round().astype(int))
        each = ((self.for_slice(i).recording, layout.take(values, i)) for i in slices)
        return [own.prepare(own.sampled(recorded).astype(float)) for own, recorded in each]

    def _with_flat_field(self, frames: Values, stack: Shape) -> Self:
        """From the given flats and darks, or those among the frames, or else from the air."""
        flat, dark = (
            mean_frame(frames, own)[None] if given is None and own.size else given
            for given, own in (
                (self.flat_frames, self.recording.keyed(frames, FLAT)),
                (self.dark_frames, self.recording.keyed(frames, DARK)),
            )
        )
        if flat is not None:
            return self._with_frames(flat, dark, stack)
        if self.find_flat is False or not (
            self.find_flat or looks_like_intensity(self.recording.middle_row(frames), faintly=True)
        ):
            return self
        # Of a stack of scans, the first.
        first = frames[:, None] if frames.ndim == 2 else frames
        while first.ndim > 3:
            first = first[:, 0]
        air = flat_from_air(first, self.recording.views(len(frames)))
        flat = np.broadcast_to(air, (1, *frames.shape[1:]))
        scan = self._with_frames(flat, dark, stack)
        if air_is_masked(self.recording.middle_row(frames)):
            scan = scan.warned(*_AIR_MASKED)
        return scan.warned(
            "flat_estimated",
            f"The measurement was read as raw counts, and the air beside the sample gave its flat "
            f"field, of about {np.nanmedian(flat):.4g}. Give `flat` if you have one, or "
            '"flat": false if these are line integrals.',
        )

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        layout = super().truth_layout(shape, axes, field)
        height, width = layout.slice_shape[-2:]
        if height != width or self.size not in (None, width):
            wanted = f"{self.size}x{self.size}" if self.size else "square"
            raise InputError(
                "shape_mismatch", f"{field}: it is {shape_text(shape)}, but a slice is {wanted}."
            )
        return layout

    def for_truth(self, layout: Layout) -> Self:
        size = layout.slice_shape[0]
        cells = size if self.flat_frames is None else self.flat_frames.shape[-1]
        return self._to_simulate(size, self.cells or cells, layout.stack_shape)

    def _to_simulate(self, size: int, cells: int, stack: Shape) -> Self:
        scan = self._on_detector(size, cells)
        if self.flat_frames is not None:
            scan = scan._with_frames(self.flat_frames, self.dark_frames, stack)
        return replace(scan, center=None) if self.center == "auto" else scan

    def _on_detector(self, size: int, cells: int) -> Self:
        if self.spans_detector:
            at_axis = self.detector_spacing * (self.fan[0] / self.fan[1] if self.fan else 1)
            fitted = replace(self, pixel_size=at_axis * max(1, cells / size), spans_detector=False)
            return fitted._on_detector(size, cells)
        if isinstance(self.center, float) and not -cells <= self.center <= 2 * cells:
            raise InputError(
                "invalid_center",
                f"operator.center: {self.center:g} is far outside a detector of {cells} cells.",
            )
        if self.fan and self.fan[0] <= size * self.pixel_size / math.sqrt(2):
            raise InputError(
                "invalid_geometry",
                f"operator.source_to_axis: at {self.fan[0]:g} the source passes through a slice "
                f"that is {size * self.pixel_size:g} wide. Check size, pixel_size and "
                "detector_spacing, and give all lengths in one unit.",
            )
        return replace(self, size=size, cells=cells)

    def _with_frames(self, flat: Values, dark: Values | None, stack: Shape) -> Self:
        assert self.cells
        flat = self._per_slice(flat, stack, self.cells, "operator.flat")
        dark = np.zeros(1) if dark is None else dark
        dark = self._per_slice(dark, stack, self.cells, "operator.dark")
        if not np.any(flat > dark):
            raise InputError(
                "invalid_flat", "operator.flat: it is nowhere above dark. Are the two swapped?"
            )
        return replace(self, flat=flat, dark=dark)

    def _per_slice(self, frames: Values, stack: Shape, cells: int, field: str) -> Values:
        return row_of_each_slice(frames, stack, cells, self.bin, field)

    def result_shape(self, data_shape: Shape) -> Shape:
        return (self.size or data_shape[1],) * 2

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return len(self.angles), self.cells or truth_shape[0]

    def synthetic_shape(self, side: int) -> Shape:
        if size := self.size or self.cells:
            return size, size
        raise size_needed("size")

    def costs(self, data_shape: Shape) -> list[Cost]:
        size = self.result_shape(data_shape)[-1]
        side = self._widest_side(size)
        return [Cost.of_unknowns("detector_spacing and pixel_size", side * side - size * size)]

    def _widest_side(self, size: int) -> float:
        """Of the unknown, in pixels, if the sample fills the detector."""
        if not (self.may_widen and self.cells):
            return size + sum(self.margins[-1])
        axis = self.axis_cell(self.cells)
        reach = max(axis, self.cells - 1 - axis) * self.detector_spacing
        if self.fan:
            reach = self.fan[0] * min(FURTHEST, math.sin(math.atan2(reach, self.fan[1])))
        return max(size, 2 * reach / self.pixel_size)

    def for_slice(self, index: int) -> Self:
        if self.flat is None or self.dark is None:
            return self
        return replace(self, flat=self.flat[index], dark=self.dark[index])

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        return scan_faults(self.scan(data.shape), data)

    def scan(self, data_shape: Shape) -> Scan:
        along = 1 if self.horizontal else -1
        axis = self.axis_cell(data_shape[along])
        return Scan(self.angles, axis, self.clean, self._fan_cells, along)

    @property
    def margins(self) -> Margins:
        return ((self.margin or 0,) * 2,) * 2

    def for_whole_sample(self, data: Values) -> Self:
        size, cells = self.result_shape(data.shape)[0], data.shape[1]
        offsets = (np.arange(cells) - self.axis_cell(cells)) * self.detector_spacing
        slant: Values = np.zeros(1)
        if self.fan:
            slant = np.arctan(offsets / self.fan[1])
            offsets = self.fan[0] * np.sin(slant)
        extent = extent_of(data, offsets / self.pixel_size, self.angles[:, None] - slant, size)
        if extent is None:
            return self
        furthest = FURTHEST * self.fan[0] / self.pixel_size if self.fan else np.inf
        radius = min(extent.radius, furthest)
        margin, level_std = max(0, math.ceil(radius - size / 2)), extent.level_std / self.pixel_size
        scan = replace(self, margin=margin or None, level_std=level_std)
        if not level_std:
            return scan
        return scan.warned(
            "sample_truncated",
            "The sample is wider than the detector. What lies outside was solved for too, but "
            f"that leaves the level uncertain by about {level_std:.2g}, which any `std` includes.",
        )

    def for_any_recording(self, given: Instrument) -> Self:
        return replace(self, center=cast(Self, given).center)

    def without_flat_field(self) -> Self:
        if (frames := self.flat_frames) is None and self.flat is None:
            return self
        width = frames.shape[-1] // self.bin if frames is not None and frames.size > 1 else None
        scan = replace(self, flat=None, dark=None, flat_frames=None, dark_frames=None)
        return replace(scan, cells=self.cells or width)

    @property
    def recording_field(self) -> str | None:
        given = {
            "cells_first": self.cells_first,
            "flat": self.flat_frames is not None or self.find_flat,
            "center": self.center == "auto",
            "image_key": self.image_key is not None,
            "bin": self.bin > 1,
        }
        return next((name for name, is_given in given.items() if is_given), None)


register_kind("tomography", Kind(TomographyInstrument, ".operator:TomographyOperator"))
