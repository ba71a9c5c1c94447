"""Blur by a point-spread function, in one to three dimensions."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, Tag, model_validator

from models.common.errors import InputError, Notice
from models.common.grid import Grid, Step
from models.common.shapes import Values, is_vector, shape_text
from models.physics.convolution.blur import Boundary
from models.physics.convolution.centering import (
    centred_on_a_pixel,
    off_center,
    peak_of,
    sampled_at_zero,
    zero_of,
)
from models.physics.convolution.instrument import BlurOutline, ConvolutionInstrument
from models.physics.convolution.sources import Beads, microscope_blur, microscope_outline
from models.physics.convolution.unknown import UnknownBlur
from models.physics.responses import freed_of_background
from models.specs.arrays import Array, Arrays, AutoOrArray
from models.specs.base import Integer, Number, Positive, by_form
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.background import Background, without_background
from models.specs.operators.channels import ChannelsSpec
from models.specs.operators.optics import Optics
from models.specs.operators.psf_grid import MOST_GRID_PSFS, checked_size, psf_grid, size_to_find
from models.specs.operators.registry import OperatorSpec, register_spec

_Center = Annotated[
    Annotated[Literal["peak", "centroid"], Tag("<text>")]
    | Annotated[list[Integer], Tag("<list>")]
    | Annotated[Integer, Tag("<number>")],
    by_form("center", 'should be one index per axis, "peak" or "centroid"'),
]
_Spacing = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[list[Positive], Tag("<list>")],
    by_form("spacing", "should be a number, or one per axis"),
]
_Side = Annotated[Integer, Field(ge=3)]
_Size = Annotated[
    Annotated[_Side, Tag("<number>")]
    | Annotated[list[_Side], Field(min_length=1, max_length=3), Tag("<list>")],
    by_form("psf_size", "should be a number, or one per axis"),
]
_Nodes = Annotated[
    list[Annotated[Number, Field(ge=-1e6, le=1e6)]], Field(min_length=1, max_length=MOST_GRID_PSFS)
]
_Positions = Annotated[list[_Nodes], Field(min_length=1, max_length=3)]


@register_spec
class ConvolutionSpec(OperatorSpec):
    """A blur. Give one of psf, optics and beads."""

    kind: Literal["convolution"]
    psf: AutoOrArray | None = Field(
        None,
        description="The instrument's picture of one point, with 1 to 3 axes. "
        '"auto" finds it from the measurement.',
    )
    psf_size: _Size | None = Field(
        None, description='The most samples that an "auto" PSF spans: one number, or one per axis.'
    )
    psf_positions: _Positions | None = Field(
        None, description="For a grid of PSFs: along each of its axes, the pixels where they hold."
    )
    optics: Optics | None = Field(None, description="In place of psf. {} takes the file's.")
    beads: Array | None = Field(None, description="In place of psf: a picture of one or more.")
    varies: StrictBool | None = Field(
        None, description="Whether the beads' PSF changes over the field."
    )
    center: _Center | None = Field(
        None, description="The PSF's origin. Default: size // 2, or the zero of its table's axis."
    )
    normalize: StrictBool = Field(True, description="Scale the PSF to sum to 1.")
    background: Background = Field("auto", description="A level to subtract from the PSF.")
    psf_spacing: _Spacing | None = Field(None, description="Default: what its file states.")
    spacing: _Spacing | None = Field(None, description="The measurement's. Default: its file's.")
    downsample: Integer = Field(
        1,
        ge=1,
        le=16,
        description="The result is this many times as fine. So is a PSF of no stated spacing.",
    )
    boundary: Boundary = Field(
        "open", description="Beyond the frame the scene goes on, wraps around, or is zero."
    )
    psf_width_error: Number | None = Field(
        None, ge=0, le=0.5, description="The std of the PSF's width, as a share of it."
    )

    @model_validator(mode="after")
    def _has_one_psf(self) -> Self:
        if sum(one is not None for one in (self.psf, self.optics, self.beads)) != 1:
            raise ValueError("give exactly one of psf, optics and beads")
        if self.optics is not None and (self.psf_spacing or self.spacing):
            raise ValueError("optics take voxel_um in place of psf_spacing and spacing")
        is_given = self.psf not in (None, "auto")
        if not is_given and (self.center is not None or self.background != "auto"):
            raise ValueError("center and background belong to a given psf")
        if self.psf_positions and not is_given:
            raise ValueError("psf_positions belong to a given psf, which is then a grid of them")
        if self.psf_positions and math.prod(map(len, self.psf_positions)) > MOST_GRID_PSFS:
            raise ValueError(f"psf_positions may name up to {MOST_GRID_PSFS} PSFs")
        if self.varies and self.beads is None:
            raise ValueError('varies belongs to beads. Or add "psf_varies" to `calibrate`')
        if self.psf_size and self.psf != "auto":
            raise ValueError('psf_size belongs to "psf": "auto"')
        if self.psf == "auto" and (self.downsample > 1 or self.psf_spacing or self.spacing):
            raise ValueError('"psf": "auto" is found on the measurement\'s own samples')
        return self

    @property
    def keeps_grid(self) -> bool:
        return self.downsample == 1

    def completed(self, file: MeasurementFile, field: str) -> OperatorSpec:
        """Channels whose optics differ get an operator each."""
        if self.psf == "auto":
            return self.model_copy(update={"psf_size": size_to_find(self.psf_size, file)})
        if (optics := self.optics) is None:
            return super().completed(file, field)
        taken = [optics.taken_from(one, file, self.downsample) for one in file.channels]
        taken = taken[:1] if all(one == taken[0] for one in taken) else taken
        parts: list[OperatorSpec | str] = []
        for index, fields in enumerate(taken):
            place = f"{field}{f'.operators[{index}]' * (len(taken) > 1)}.optics"
            file.report(place, fields)
            parts.append(self.model_copy(update={"optics": optics.with_fields(fields, place)}))
        if len(parts) == 1 and not isinstance(parts[0], str):
            return parts[0]
        return ChannelsSpec(kind="channels", operators=parts)

    def resolve(self, arrays: Arrays, field: str) -> ConvolutionInstrument:
        if self.optics is not None:
            microscope, notices = self.optics.resolve(self.downsample, f"{field}.optics")
            outline = microscope_outline(microscope, arrays.guessed_size)
            blur = arrays.computed(partial(microscope_blur, microscope), outline)
            return self._with_settings(replace(blur, notices=(*notices, *blur.notices)))
        if isinstance(self.psf, str):
            listed = self.psf_size if isinstance(self.psf_size, list) else [3, 3]
            size = checked_size(listed, field)
            center = tuple(n // 2 for n in size)
            return self._with_settings(UnknownBlur(np.ones(size), center, source="auto"))
        name, array = ("beads", self.beads) if self.psf is None else ("psf", self.psf)
        assert array is not None
        if self.psf_positions:
            blur = self._varying(array, arrays, field)
            return self._on_stated_spacing(blur, blur.psf_grid, field)
        values = arrays.grey(array, f"{field}.{name}")
        if not 1 <= values.ndim <= 3:
            raise InputError(
                "invalid_psf",
                f"{field}.{name}: it is {shape_text(values.shape)}; a PSF has 1 to 3 axes.",
            )
        grid = self._psf_grid(array, arrays, field, values.ndim)
        if self.psf is None:
            beads = Beads(values, grid, f"{field}.beads", bool(self.varies))
            blur = arrays.computed(beads.blur, beads.outline(arrays.guessed_size))
        else:
            offsets = arrays.grid(array, "X", 1).positions if values.ndim == 1 else None
            blur = self._measured(values, grid, offsets, arrays, field)
        return self._on_stated_spacing(blur, grid, field)

    def _varying(self, array: Array, arrays: Arrays, field: str) -> ConvolutionInstrument:
        """All share one origin, so a PSF that lies off it moves its part of the picture."""
        assert self.psf_positions
        values, axes = arrays.finite(array, f"{field}.psf"), arrays.open(array, field)[1]
        psfs, positions = psf_grid(values, self.psf_positions, field)
        ndim = len(positions)
        grid = arrays.grid(array, axes, values.ndim).along(range(values.ndim)[-ndim:])
        if self.psf_spacing:
            grid = Grid(grid.axes, _steps(self.psf_spacing, ndim, f"{field}.psf_spacing"))
        center = self._center(psfs.mean(tuple(range(ndim))), f"{field}.center")
        fixed = self.model_copy(update={"center": list(center)})
        each = [
            fixed._measured(psf, grid, None, arrays, field)
            for psf in psfs.reshape(-1, *psfs.shape[-ndim:])
        ]
        notices = tuple({notice.code: notice for one in each for notice in one.notices}.values())
        blur = replace(each[0], positions=positions, notices=notices)
        return blur.with_psfs(np.reshape([one.psf for one in each], psfs.shape))

    def _on_stated_spacing(
        self, blur: ConvolutionInstrument, grid: Grid, field: str
    ) -> ConvolutionInstrument:
        blur = self._with_settings(blur)
        if self.spacing is None:
            return blur
        given = Grid(steps=_steps(self.spacing, blur.psf.ndim, f"{field}.spacing"))
        if not any(grid.steps):
            raise InputError(
                "spacing_needed",
                f"{field}.psf_spacing: the PSF's file states none, so give it beside spacing.",
            )
        blur = blur.for_grid(given, of_truth=False)
        return replace(blur, psf_grid=Grid(grid.axes))

    def _with_settings(self, blur: ConvolutionInstrument) -> ConvolutionInstrument:
        error = self.psf_width_error
        return replace(
            blur, boundary=self.boundary, downsample=self.downsample, psf_width_error=error
        )

    def _measured(
        self, psf: Values, grid: Grid, offsets: Values | None, arrays: Arrays, field: str
    ) -> ConvolutionInstrument:
        estimate = partial(freed_of_background, name="PSF")
        psf, notices = without_background(psf, self.background, arrays, estimate)
        notices += self._check_sum(psf, f"{field}.psf")
        zero = zero_of(offsets) if self.center is None and offsets is not None else None
        center = self._center(psf, f"{field}.center") if zero is None else (zero,)

        def scaled(values: Values) -> Values:
            return values / values.sum() if self.normalize else values

        def blur() -> ConvolutionInstrument:
            moved, at = centred_on_a_pixel(psf) if self.center == "centroid" else (psf, center)
            if zero is not None and offsets is not None:
                moved = sampled_at_zero(psf, offsets, zero)
            found = off_center(psf, at, field) if self.center is None else []
            return ConvolutionInstrument(
                scaled(moved), at, psf_grid=grid, notices=(*notices, *found)
            )

        outline: ConvolutionInstrument = BlurOutline(scaled(psf), center, psf_grid=grid)
        return arrays.computed(blur, replace(outline, notices=tuple(notices)))

    def _check_sum(self, psf: Values, field: str) -> list[Notice]:
        total, mass = float(psf.sum()), float(np.abs(psf).sum())
        if mass == 0:
            when = " once its background is subtracted" * (self.background not in (0, "auto"))
            raise InputError(
                "invalid_psf", f"{field}: it is all zeros{when}, so nothing is measured."
            )
        if self.normalize and abs(total) < 1e-6 * mass:
            raise InputError(
                "invalid_psf",
                f"{field}: it sums to zero, so it cannot be normalised. Set "
                '"normalize": false to use it as it is.',
            )
        if not self.normalize or math.isclose(total, 1, rel_tol=1e-3):
            return []
        message = f"The PSF summed to {total:.6g} and was scaled to sum to 1."
        return [Notice("psf_normalized", message)]

    def _psf_grid(self, array: Array, arrays: Arrays, field: str, ndim: int) -> Grid:
        values, axes = arrays.open(array, field, ndim)
        grid = arrays.grid(array, axes, values.ndim)
        if values.ndim > ndim:  # It was saved in colour.
            grid = grid.along([axis for axis, name in enumerate(grid.axes) if name not in "CS"])
        if self.psf_spacing is None:
            return grid
        return Grid(grid.axes, _steps(self.psf_spacing, ndim, f"{field}.psf_spacing"))

    def _center(self, psf: Values, field: str) -> tuple[int, ...]:
        if self.center is None:
            return tuple(size // 2 for size in psf.shape)
        if isinstance(self.center, str):  # The peak stands in for a centroid until that is found.
            return peak_of(psf)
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


def _steps(given: float | list[float], ndim: int, field: str) -> list[Step]:
    sizes = given if isinstance(given, list) else [given] * ndim
    if len(sizes) != ndim:
        raise InputError(
            "invalid_spacing", f"{field}: give one number, or one for each of {ndim} axes."
        )
    return [Step(size, None) for size in sizes]
