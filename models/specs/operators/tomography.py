"""Line integrals through a square slice, by parallel rays or a fan onto a flat detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, Self, cast

import numpy as np
from pydantic import Field, Tag, model_validator

from models.specs.arrays import Array, Arrays, Values, as_double
from models.specs.base import (
    InputError,
    Integer,
    Notice,
    Number,
    Positive,
    Shape,
    by_form,
    is_vector,
    shape_text,
)
from models.specs.layout import Layout
from models.specs.operators.instrument import NOT_STORED, Instrument, size_needed
from models.specs.operators.registry import Kind, OperatorSpec, register
from models.specs.operators.rotation_axis import find_axis
from models.specs.outcome import ResultSpacing

_AXIS_SLICES = 5
_Center = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Number, Tag("<number>")],
    by_form("center", 'should be a cell index, or "auto"'),
]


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
    """Frames as given; then one row for each slice; then the row of one slice."""

    aligned = False
    scene_is_isolated = True

    @property
    def data_ndim(self) -> int:
        return 2

    @property
    def figures(self) -> dict[str, float]:
        return {"center": self.center} if isinstance(self.center, float) else {}

    def axis_cell(self, cells: int) -> float:
        return self.center if isinstance(self.center, float) else (cells - 1) / 2

    def normalized(self) -> tuple[Self, float]:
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
        views = len(self.angles)
        fits = [axis for axis, size in enumerate(shape[:-1]) if size == views]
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
                + ("Transpose it." if transposed else "Give one angle for each row."),
            )
        return Layout(shape, (fits[-1], len(shape) - 1))

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        cells = layout.slice_shape[1]
        if self.cells not in (None, cells):
            raise InputError(
                "shape_mismatch",
                f"operator.cells: it is {self.cells}, but the measurement has {cells}.",
            )
        scan = self._on_detector(self.size or cells, cells, layout.stack_shape)
        if self.flat is None and _looks_like_intensity(layout.take(values, layout.count // 2)):
            scan = scan.warned(
                "logarithm_missing",
                "The sample is darker than the air on both sides of it, as in raw counts, but the "
                "measurement was read as line integrals. Give `flat` (ones, for a transmission "
                "from 0 to 1), or take the negative logarithm first.",
            )
        if self.center != "auto":
            return scan
        slices = np.unique(np.linspace(0, layout.count - 1, _AXIS_SLICES).round().astype(int))
        sinograms = (
            scan.for_slice(i).prepare(layout.take(values, i).astype(float)) for i in slices
        )
        distance = self.fan[1] / self.detector_spacing if self.fan else None
        axes = (find_axis(sinogram, self.angles, distance) for sinogram in sinograms)
        if not (found := [axis for axis in axes if axis and 0 <= axis.cell <= cells - 1]):
            raise InputError(
                "axis_not_found",
                "operator.center: the views span too narrow a range, or show too little, to "
                "find the rotation axis. Give its cell index.",
            )
        sure = [axis.cell for axis in found if axis.is_sure]
        scan = replace(scan, center=float(np.median(sure or [axis.cell for axis in found])))
        if sure and np.median(np.abs(np.subtract(sure, np.median(sure)))) <= 1:
            return scan
        return scan.warned(
            "axis_unsure",
            f"The rotation axis was put at cell {scan.center:.1f}, but these views do not fix it "
            "to a cell. If edges come out doubled or with arcs, try other values of `center`.",
        )

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        layout = super().truth_layout(shape, axes, field)
        height, width = layout.slice_shape
        if height != width or self.size not in (None, width):
            wanted = f"{self.size}x{self.size}" if self.size else "square"
            raise InputError(
                "shape_mismatch", f"{field}: it is {shape_text(shape)}, but a slice is {wanted}."
            )
        return layout

    def for_truth(self, layout: Layout) -> Self:
        size = layout.slice_shape[0]
        frames = self.flat if self.flat is not None else np.empty(size)
        scan = self._on_detector(size, self.cells or frames.shape[-1], layout.stack_shape)
        return replace(scan, center=None) if self.center == "auto" else scan

    def _on_detector(self, size: int, cells: int, stack: Shape) -> Self:
        if isinstance(self.center, float) and not -cells <= self.center <= 2 * cells:
            raise InputError(
                "invalid_center",
                f"operator.center: {self.center:g} is far outside a detector of {cells} cells.",
            )
        if self.fan and self.fan[0] <= size * self.pixel_size / math.sqrt(2):
            raise InputError(
                "invalid_geometry",
                f"operator.source_to_axis: at {self.fan[0]:g} the source passes through a slice "
                f"that is {size * self.pixel_size:g} wide. Give all lengths in one unit.",
            )
        scan = replace(self, size=size, cells=cells)
        if self.flat is None:
            return scan
        flat = _per_slice(self.flat, stack, cells, "operator.flat")
        dark = np.zeros(cells) if self.dark is None else self.dark
        dark = _per_slice(dark, stack, cells, "operator.dark")
        if not np.any(flat > dark):
            raise InputError(
                "invalid_flat", "operator.flat: it is nowhere above dark. Are the two swapped?"
            )
        return replace(scan, flat=flat, dark=dark)

    def result_shape(self, data_shape: Shape) -> Shape:
        return (self.size or data_shape[1],) * 2

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return len(self.angles), self.cells or truth_shape[0]

    def synthetic_shape(self, side: int) -> Shape:
        if size := self.size or self.cells:
            return size, size
        raise size_needed("size")

    @property
    def result_spacing(self) -> ResultSpacing:
        return ResultSpacing(self.pixel_size, None if self.fan else self.detector_spacing)

    def for_slice(self, index: int) -> Self:
        if self.flat is None or self.dark is None:
            return self
        return replace(self, flat=self.flat[index], dark=self.dark[index])

    def for_any_recording(self, given: Instrument) -> Self:
        return replace(self, center=cast(Self, given).center)

    def without_flat_field(self) -> Self:
        if self.flat is None:
            return self
        cells = self.cells or (self.flat.shape[-1] if self.flat.size > 1 else None)
        return replace(self, flat=None, dark=None, cells=cells)

    @property
    def recording_field(self) -> str | None:
        return "flat" if self.flat is not None else "center" if self.center == "auto" else None

    @property
    def open_beam(self) -> Values | None:
        return self.flat if self.flat is None or self.dark is None else self.flat - self.dark

    def prepare(self, recorded: Values) -> Values:
        if (beam := self.open_beam) is None or self.dark is None:
            return recorded
        counts = recorded - self.dark
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((counts > 0) & (beam > 0), -np.log(counts / beam), np.nan)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        if (beam := self.open_beam) is None or self.dark is None:
            return count(signal)
        return np.asarray(self.dark + count(beam * np.exp(-signal)))


def _per_slice(frames: Values, stack: Shape, cells: int, field: str) -> Values:
    """The mean frame, as (slice, cell). A frame is one row of cells, or one for each slice."""
    slices = math.prod(stack)
    frames = frames.ravel() if is_vector(frames.shape) else frames
    if frames.size == 1:
        return np.broadcast_to(frames, (slices, cells))
    if frames.shape[-1] == cells:
        if frames.ndim <= 2 and (frames.ndim == 1 or len(frames) != slices):
            return np.broadcast_to(frames.reshape(-1, cells).mean(axis=0), (slices, cells))
        if frames.shape[-1 - len(stack) : -1] == stack:
            return np.asarray(frames.reshape(-1, slices, cells).mean(axis=0))
        if frames.shape[:-2] == stack:
            return np.asarray(frames.reshape(slices, -1, cells).mean(axis=1))
    raise InputError(
        "shape_mismatch",
        f"{field}: it is {shape_text(frames.shape)}, but one frame of this measurement is "
        f"{shape_text((*stack, cells))}. Give one frame, or a stack of them.",
    )


class TomographySpec(OperatorSpec):
    kind: Literal["tomography"]
    angles_deg: Array | None = None
    angles_rad: Array | None = None
    size: Integer | None = Field(None, ge=1, le=32768, description="Default: the detector's cells.")
    cells: Integer | None = Field(None, ge=1, le=65536, description="For a simulation.")
    pixel_size: Positive = 1.0
    detector_spacing: Positive = 1.0
    center: _Center | None = Field(None, description="The axis's cell. Default: the middle.")
    source_to_axis: Positive | None = None
    source_to_detector: Positive | None = None
    flat: Array | None = Field(None, description="If given, the measurement is raw counts.")
    dark: Array | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.angles_deg is None) == (self.angles_rad is None):
            raise ValueError("give exactly one of angles_deg and angles_rad")
        if (self.source_to_axis is None) != (self.source_to_detector is None):
            raise ValueError("a fan beam needs both source_to_axis and source_to_detector")
        if (self.source_to_detector or 0) < (self.source_to_axis or 0):
            raise ValueError("source_to_detector is less than source_to_axis; are they swapped?")
        if self.dark is not None and self.flat is None:
            raise ValueError("dark needs flat beside it")
        return self

    def resolve(self, arrays: Arrays, field: str) -> TomographyInstrument:
        def frames(array: Array | None, name: str) -> Values | None:
            if array is None:
                return None
            return as_double(arrays.open(array, f"{field}.{name}")[0], f"{field}.{name}")

        angles, notices = self._angles(arrays, field)
        fan = None
        if self.source_to_axis and self.source_to_detector:
            fan = (self.source_to_axis, self.source_to_detector)
        return TomographyInstrument(
            angles,
            self.size,
            self.pixel_size,
            self.detector_spacing,
            float(self.center) if isinstance(self.center, int | float) else self.center,
            fan,
            self.cells,
            frames(self.flat, "flat"),
            frames(self.dark, "dark"),
            notices=notices,
        )

    def _angles(self, arrays: Arrays, field: str) -> tuple[Values, tuple[Notice, ...]]:
        in_degrees = self.angles_rad is None
        array = self.angles_deg if in_degrees else self.angles_rad
        assert array is not None
        field += ".angles_deg" if in_degrees else ".angles_rad"
        angles = np.atleast_1d(arrays.finite(array, field))
        if angles.size != max(angles.shape):
            raise InputError(
                "invalid_angles", f"{field}: it is {shape_text(angles.shape)}. Give one list."
            )
        angles, span, notices = angles.ravel(), float(np.ptp(angles)), []
        if in_degrees and 0 < span <= 2 * np.pi + 0.01:
            message = f"angles_deg spans only {span:.3g} degrees. For radians, use angles_rad."
            notices.append(Notice("angles_look_like_radians", message))
        if not in_degrees and span > 8 * np.pi:
            message = f"angles_rad spans {span:.3g} radians. For degrees, use angles_deg."
            notices.append(Notice("angles_look_like_degrees", message))
        return np.deg2rad(angles) if in_degrees else angles, tuple(notices)


def _looks_like_intensity(sinogram: Values) -> bool:
    """Line integrals are low beside the sample. Those through a wide tube differ by less."""
    sampled = sinogram[:: 1 + len(sinogram) // 64] * 1.0
    cells = np.nanmedian(sampled[:, np.isfinite(sampled).any(axis=0)], axis=0)
    if len(cells) < 16 or cells.min() < 0:
        return False
    left, *inner, right = (float(np.median(part)) for part in np.array_split(cells, 16))
    air = min(left, right)
    return min(inner) < 0.7 * air and max(inner) < 1.15 * max(left, right)


register(
    Kind(
        TomographySpec,
        TomographyInstrument,
        "models.operators.tomography.operator:TomographyOperator",
    )
)
