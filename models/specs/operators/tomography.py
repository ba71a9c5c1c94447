"""A CT scanner as a request describes it, and as the scan's own file completes it."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from models.common.errors import InputError, Notice, NotStatedError
from models.common.shapes import Values, shape_text
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.physics.tomography.instrument import TomographyInstrument
from models.specs.arrays import Array, Arrays, require_real
from models.specs.base import Integer, Number, Positive, by_form
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.registry import OperatorSpec, register_spec
from models.specs.operators.scan_file import taken_from_scan

_Center = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Number, Tag("<number>")],
    by_form("center", 'should be a cell index, or "auto"'),
]
_PixelSize = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Positive, Tag("<number>")],
    by_form("pixel_size", 'should be a length, or "auto"'),
]
_Flat = Annotated[
    Annotated[Literal["auto", False], Tag("<text>")] | Annotated[Array, Tag("<object>")],
    Discriminator(lambda value: "<text>" if value is False or value == "auto" else "<object>"),
]


@register_spec
class TomographySpec(OperatorSpec):
    """A CT scanner. Whatever is left out is taken from the measurement's file."""

    kind: Literal["tomography"]
    angles_deg: Array | None = Field(None, description="One for each view, in degrees.")
    angles_rad: Array | None = Field(None, description="The same in radians.")
    size: Integer | None = Field(None, ge=1, le=32768, description="Default: the detector's cells.")
    cells: Integer | None = Field(None, ge=1, le=65536, description="For a simulation.")
    pixel_size: _PixelSize | None = Field(
        None, description='Default: 1. "auto": a cell at the axis, or more if `size` needs that.'
    )
    detector_spacing: Positive | None = Field(None, description="Default: 1.")
    center: _Center | None = Field(None, description="The axis's cell. Default: the middle.")
    source_to_axis: Positive | None = Field(
        None, description="For a fan or a cone, in the unit of the other lengths."
    )
    source_to_detector: Positive | None = Field(None, description="It goes with source_to_axis.")
    flat: _Flat | None = Field(
        None, description='If given, the measurement is raw counts. "auto": from the air.'
    )
    dark: Array | None = Field(None, description="Frames with the beam off, beside `flat`.")
    image_key: Array | None = Field(None, description="Each frame's: 0 a view, 1 flat, 2 dark.")
    beam: Literal["parallel", "fan", "cone"] | None = Field(
        None, description="Default: a fan if the distances are given."
    )
    row_spacing: Positive | None = Field(None, description="A cone's. Default: detector_spacing.")
    center_row: Number | None = Field(None, description="Level with a cone's source.")
    tilt_deg: Number | None = Field(
        None, ge=-10, le=10, description="Of a cone's axis, toward higher cells as rows rise."
    )
    rotation_axis: Literal["vertical", "horizontal"] | None = Field(None, description="In a frame.")
    cells_first: StrictBool | None = Field(
        None, description="A sinogram has a row for each cell, and a column for each angle."
    )
    bin: Integer | None = Field(None, ge=1, le=64, description="Detector pixels to average.")
    unit: Literal["m", "cm", "mm", "um", "nm"] | None = Field(None, description="Of the lengths.")
    check_geometry: StrictBool | None = Field(
        None, description="Correct the turn's direction, and the axis. Default: for a cone."
    )
    clean: StrictBool | None = Field(
        None, description="Allow for stripes, zingers and beam drift. Default: under auto noise."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if fault := self._fault():
            raise ValueError(fault)
        return self

    def _fault(self) -> str:
        if self.angles_deg is not None and self.angles_rad is not None:
            return "give exactly one of angles_deg and angles_rad"
        if (self.source_to_axis is None) != (self.source_to_detector is None):
            return "a fan beam needs both source_to_axis and source_to_detector"
        if (self.source_to_detector or 0) < (self.source_to_axis or 0):
            return "source_to_detector is less than source_to_axis; are they swapped?"
        if self.beam == "parallel" and self.source_to_axis:
            return "a parallel beam has no source_to_axis"
        if self.beam == "cone" and self.cells_first:
            return "cells_first is for sinograms. A cone-beam scan has its frames first"
        if not self._has_angles:
            return ""
        if self.dark is not None and not self.flat and self.image_key is None:
            return "dark needs flat beside it"
        of_a_cone = (self.row_spacing, self.center_row, self.tilt_deg)
        if self.beam != "cone" and of_a_cone != (None,) * 3:
            return 'row_spacing, center_row and tilt_deg need "beam": "cone"'
        return ""

    @property
    def _has_angles(self) -> bool:
        return self.angles_deg is not None or self.angles_rad is not None

    def completed(self, file: MeasurementFile, field: str) -> OperatorSpec:
        spec = super().completed(file, field)
        if not (file.on_its_grid and file.scan):
            return spec
        return spec.model_copy(update=taken_from_scan(dict(spec), file, field))

    def resolve(self, arrays: Arrays, field: str) -> TomographyInstrument:
        factor, is_cone = self.bin or 1, self.beam == "cone"
        flat, dark = (self._frames(name, arrays, field) for name in ("flat", "dark"))
        angles, notices = self._angles(arrays, field)
        key, angles = self._keyed(angles, arrays, f"{field}.image_key")
        fan = None
        if self.source_to_axis and self.source_to_detector:
            fan = (self.source_to_axis, self.source_to_detector)
        elif self.beam in ("fan", "cone"):
            raise NotStatedError(
                "invalid_request",
                f"{field}: a {self.beam} beam needs source_to_axis and source_to_detector, and "
                "the measurement's file does not state them.",
            )
        if fault := self._fault():
            raise InputError("invalid_request", f"{field}: {fault}.")
        cell = (self.detector_spacing or 1.0) * factor
        find_flat = self.flat == "auto" or (None if is_cone and self.flat is None else False)
        scan = (ConeBeamInstrument if is_cone else TomographyInstrument)(
            angles,
            self.size,
            self.pixel_size if isinstance(self.pixel_size, int | float) else float(factor),
            cell,
            _binned(self.center, factor) if isinstance(self.center, int | float) else self.center,
            fan,
            self.cells and self.cells // factor,
            flat_frames=flat,
            dark_frames=dark,
            horizontal=self.rotation_axis == "horizontal",
            cells_first=self.cells_first or None,
            bin=factor,
            unit=self.unit or "",
            image_key=key,
            find_flat=find_flat,
            check_geometry=is_cone if self.check_geometry is None else self.check_geometry,
            clean=self.clean,
            spans_detector=self.pixel_size == "auto",
            notices=notices,
        )
        if not isinstance(scan, ConeBeamInstrument):
            return scan
        return replace(
            scan,
            row_spacing=self.row_spacing * factor if self.row_spacing else cell,
            center_row=None if self.center_row is None else _binned(self.center_row, factor),
            tilt_deg=self.tilt_deg,
            fit_pixel=self.pixel_size is None,
        )

    def _frames(self, name: str, arrays: Arrays, field: str) -> Values | None:
        """Mapped, and with the cells last."""
        if (array := getattr(self, name)) in (None, False, "auto"):
            return None
        require_real(values := arrays.open(array, f"{field}.{name}")[0], f"{field}.{name}")
        is_turned = (self.rotation_axis == "horizontal" or self.cells_first) and values.ndim > 1
        return values.swapaxes(-1, -2) if is_turned else values

    def _keyed(self, angles: Values, arrays: Arrays, field: str) -> tuple[Values | None, Values]:
        """The image key, and the angles of the projections alone."""
        if self.image_key is None:
            return None, angles
        key = arrays.finite(self.image_key, field).ravel()
        is_view = key == 0
        if not is_view.any() or len(angles) not in (len(key), is_view.sum()):
            raise InputError(
                "shape_mismatch",
                f"{field}: of its {len(key)} frames {is_view.sum()} are projections (0), but there "
                f"are {len(angles)} angles. Give one for each frame, or for each projection.",
            )
        return key, angles[is_view] if len(angles) == len(key) else angles

    def _angles(self, arrays: Arrays, field: str) -> tuple[Values, tuple[Notice, ...]]:
        in_degrees = self.angles_rad is None
        array = self.angles_deg if in_degrees else self.angles_rad
        if array is None:
            raise NotStatedError(
                "invalid_request",
                f"{field}: give exactly one of angles_deg and angles_rad. The measurement's file "
                "states no angles, or not their unit.",
            )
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


def _binned(index: float, factor: int) -> float:
    return float(index) if factor == 1 else (index + 0.5) / factor - 0.5
