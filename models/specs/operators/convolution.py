"""Blur by a point-spread function, in one to three dimensions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, Tag, model_validator
from scipy import ndimage

from models.common.errors import InputError, Notice, remedy
from models.common.grid import Grid, Step
from models.common.shapes import Values, is_vector, shape_text
from models.physics.convolution.beads import psf_from_beads
from models.physics.convolution.instrument import Boundary, ConvolutionInstrument
from models.physics.peaks import half_maximum_widths
from models.physics.responses import freed_of_background
from models.specs.arrays import Array, Arrays
from models.specs.base import Integer, Number, Positive, by_form
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.channels import ChannelsSpec
from models.specs.operators.optics import Optics
from models.specs.operators.registry import OperatorSpec, register_spec

Background = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Number, Tag("<number>")],
    by_form("background", 'should be a number, or "auto"'),
]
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


@register_spec
class ConvolutionSpec(OperatorSpec):
    """A blur. Give one of psf, optics and beads."""

    kind: Literal["convolution"]
    psf: Array | None = Field(
        None, description="The instrument's picture of one point, with 1 to 3 axes."
    )
    optics: Optics | None = Field(None, description="In place of psf. {} takes the file's.")
    beads: Array | None = Field(None, description="In place of psf: a picture of one or more.")
    center: _Center | None = Field(None, description="The PSF's origin. Default: size // 2.")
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
        if self.psf is None and (self.center is not None or self.background != "auto"):
            raise ValueError("center and background belong to a given psf")
        return self

    @property
    def keeps_grid(self) -> bool:
        return self.downsample == 1

    def completed(self, file: MeasurementFile, field: str) -> OperatorSpec:
        """Channels whose optics differ get an operator each."""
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
        return replace(self._blur(arrays, field), psf_width_error=self.psf_width_error)

    def _blur(self, arrays: Arrays, field: str) -> ConvolutionInstrument:
        if self.optics is not None:
            psf, notices = self.optics.psf(self.downsample, f"{field}.optics")
            voxel = [size / self.downsample for size in self.optics.voxel_um or ()]
            if self.optics.vertical_section:
                return self._made(psf, Grid("ZX"), [voxel[0], voxel[-1]], notices)
            return self._made(psf, Grid("ZYX"[-psf.ndim :]), voxel, notices)
        name, array = ("beads", self.beads) if self.psf is None else ("psf", self.psf)
        assert array is not None
        values = arrays.grey(array, f"{field}.{name}")
        if not 1 <= values.ndim <= 3:
            raise InputError(
                "invalid_psf",
                f"{field}.{name}: it is {shape_text(values.shape)}; a PSF has 1 to 3 axes.",
            )
        grid = self._psf_grid(array, arrays, field, values.ndim)
        read = self._from_beads if self.psf is None else self._given
        blur = read(values, grid, field)
        if self.spacing is None:
            return blur
        given = Grid(steps=_steps(self.spacing, values.ndim, f"{field}.spacing"))
        if not any(grid.steps):
            raise InputError(
                "spacing_needed",
                f"{field}.psf_spacing: the PSF's file states none, so give it beside spacing.",
            )
        blur = blur.for_grid(given, of_truth=False)
        return replace(blur, psf_grid=Grid(grid.axes))

    def _from_beads(self, values: Values, grid: Grid, field: str) -> ConvolutionInstrument:
        psf, found, used = psf_from_beads(values, f"{field}.beads")
        voxel = [step and step.in_unit("um") for step in grid.steps]
        blur = self._made(psf / psf.sum(), replace(grid, positions=None), voxel, [])
        return replace(blur, findings={"beads_found": found, "beads": used, **blur.findings})

    def _made(
        self, psf: Values, grid: Grid, voxel_um: Sequence[float | None], notices: list[Notice]
    ) -> ConvolutionInstrument:
        """With a PSF that the service made, and so reports on."""
        center = tuple(size // 2 for size in psf.shape)
        named = set(grid.axes) <= set("ZYX") and len(grid.axes) == psf.ndim
        names = [f"psf_fwhm_{name.lower()}" for name in grid.axes * named or "ZYX"[-psf.ndim :]]
        widths = dict(zip(names, half_maximum_widths(psf, center), strict=True))
        sizes = zip(names, voxel_um, strict=False)
        findings = widths | {f"{name}_um": widths[name] * size for name, size in sizes if size}
        return ConvolutionInstrument(
            psf, center, self.boundary, self.downsample, grid, findings, notices=tuple(notices)
        )

    def _given(self, psf: Values, grid: Grid, field: str) -> ConvolutionInstrument:
        psf, notices = freed_of_background(psf, self.background, "PSF")
        total, mass = float(psf.sum()), float(np.abs(psf).sum())
        if mass == 0:
            less = (
                " once its background is subtracted" if self.background not in (0, "auto") else ""
            )
            raise InputError(
                "invalid_psf", f"{field}.psf: it is all zeros{less}, so nothing is measured."
            )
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
            notices += _off_center(psf, field)
        return ConvolutionInstrument(
            psf, center, self.boundary, self.downsample, grid, notices=tuple(notices)
        )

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


def _steps(given: float | list[float], ndim: int, field: str) -> list[Step]:
    sizes = given if isinstance(given, list) else [given] * ndim
    if len(sizes) != ndim:
        raise InputError(
            "invalid_spacing", f"{field}: give one number, or one for each of {ndim} axes."
        )
    return [Step(size, None) for size in sizes]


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


def _off_center(psf: Values, field: str) -> list[Notice]:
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
            remedy(operator={"center": "peak"}) if field == "operator" else "",
        )
    ]
