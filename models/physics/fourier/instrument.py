"""Samples of the centred, orthonormal Fourier transform, from one coil or several."""

from dataclasses import dataclass, replace
from typing import Literal, Self, cast

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Shape, Values, is_vector, shape_text
from models.physics.fault import Fault
from models.physics.fourier.coil_maps import estimate_coils
from models.physics.fourier.conventions import (
    has_origin_in_corner,
    layout_notices,
    require_mask_on_data,
)
from models.physics.fourier.faults import ghost_faults, readout_phases
from models.physics.fourier.kspace import KSpaceInstrument
from models.physics.fourier.recording import GridRecording
from models.physics.instrument import Findings, Instrument, size_needed
from models.physics.kinds import Kind, register_kind
from models.physics.mask.instrument import similar_masks

Origin = Literal["center", "corner"]


@dataclass(frozen=True, eq=False)
class FourierInstrument(KSpaceInstrument):
    mask: Values | None = None
    dimensions: int = 2
    origin: Origin | None = None
    """Where zero frequency lies. None: in the centre, unless the data say otherwise."""

    @property
    def data_ndim(self) -> int:
        return self.dimensions + self.has_coils

    @property
    def result_ndim(self) -> int:
        return self.dimensions

    @property
    def recording(self) -> GridRecording:
        return GridRecording(self.mask, self.dimensions, self.has_coils, self.origin == "corner")

    @property
    def findings(self) -> Findings:
        found = {"coils": self.coils} if self.find_coils and self.coils is not None else {}
        return Findings(data_arrays=found)

    def resembles(self, other: Self) -> bool:
        if self.mask is None or other.mask is None:
            return self.has_coils == other.has_coils
        return self.has_coils == other.has_coils and similar_masks(self.mask, other.mask)

    def for_array(self, shape: Shape) -> Self:
        mask = self.mask
        if not self.has_coils and is_vector(shape) and (mask is None or is_vector(mask.shape)):
            return replace(self, mask=None if mask is None else mask.ravel(), dimensions=1)
        return self

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        layout = self._last_axes(shape, self.data_ndim, field)
        if self.coils is not None and layout.slice_shape != self.coils.shape:
            raise k_space_mismatch(field, shape, "coils", self.coils.shape)
        return layout

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        self._require_maps()
        layout = self._last_axes(shape, self.dimensions, field)
        if self.coils is not None and layout.slice_shape != self.coils.shape[1:]:
            raise k_space_mismatch(field, shape, "coils", self.coils.shape)
        return layout

    def _last_axes(self, shape: Shape, ndim: int, field: str) -> Layout:
        if len(shape) < ndim:
            order = "coil, then k-space" if ndim > self.dimensions else "k-space"
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but {ndim} axes are needed ({order}).",
            )
        end = len(shape) - (ndim == 1 and len(shape) == 2 and shape[-1] == 1)
        layout = Layout(shape, tuple(range(end - ndim, end)))
        grid = layout.slice_shape[-self.dimensions :]
        if self.mask is not None and any(
            m not in (1, n) for m, n in zip(self.mask.shape[::-1], grid[::-1], strict=False)
        ):
            raise k_space_mismatch(field, shape, "mask", self.mask.shape)
        return layout

    def result_shape(self, data_shape: Shape) -> Shape:
        return data_shape[-self.dimensions :]

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return truth_shape if self.coils is None else self.coils.shape

    def synthetic_shape(self, side: int) -> Shape:
        if self.coils is not None:
            return self.coils.shape[1:]
        if self.mask is None or self.mask.ndim != self.dimensions or 1 in self.mask.shape:
            raise size_needed("mask")
        return self.mask.shape

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        if self.mask is not None:
            one = _middle_slice(values, layout)
            require_mask_on_data(np.broadcast_to(self.mask, one.shape[-self.dimensions :]), one)
        return replace(self, notices=(*self.notices, *layout_notices(values, self.dimensions)))

    def fitted_to(self, values: Values, layout: Layout) -> Self:
        if self.origin or layout_notices(values, self.dimensions):
            return self
        if not has_origin_in_corner(_middle_slice(values, layout), self.dimensions):
            return self
        return replace(self, origin="corner").warned(
            "k_space_origin",
            "Zero frequency lies in the corner of the measurement, and it was read so. To say "
            'which it is, set "origin" to "corner" or "center". If the picture comes out in '
            "swapped quarters, its own origin was in the corner too: swap them back (fftshift).",
        )

    def for_any_recording(self, given: Instrument) -> Self:
        return replace(self, origin=cast(Self, given).origin)

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        return [*ghost_faults(data), readout_phases(data)] if self.dimensions > 1 else []

    def for_data(self, data: Values) -> Self:
        measured = np.isfinite(data)
        mask = np.asarray(measured.any(axis=0)) if self.has_coils else measured
        if self.mask is not None and not self.find_coils and (mask == self.mask).all():
            return self
        coils = estimate_coils(self.recording.centred(data)) if self.find_coils else self.coils
        return replace(self, mask=mask, coils=coils)


def _middle_slice(values: Values, layout: Layout) -> Values:
    return np.asarray(np.nan_to_num(layout.take(values, layout.count // 2), posinf=0, neginf=0))


def k_space_mismatch(field: str, shape: Shape, name: str, other: Shape) -> InputError:
    return InputError(
        "shape_mismatch",
        f"{field}: it is {shape_text(shape)}, but operator.{name} is {shape_text(other)}. "
        "K-space is the last axes, and the coil is the axis before them.",
    )


register_kind("fourier", Kind(FourierInstrument, ".operator:FourierOperator"))
