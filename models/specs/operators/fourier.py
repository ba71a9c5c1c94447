"""Samples of the centred, orthonormal Fourier transform, from one coil or several."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self, cast

import numpy as np
from pydantic import Field, Tag, model_validator

from models.specs.arrays import Array, Arrays, AutoOrArray, Values
from models.specs.base import (
    InputError,
    Integer,
    Shape,
    by_form,
    is_vector,
    shape_text,
)
from models.specs.layout import Layout
from models.specs.operators.coil_maps import estimate_coils
from models.specs.operators.instrument import Instrument, size_needed
from models.specs.operators.kspace import OUTER_SHARE, KSpaceInstrument
from models.specs.operators.kspace_conventions import (
    has_origin_in_corner,
    layout_notices,
    require_mask_on_data,
)
from models.specs.operators.mask import read_mask, similar_masks
from models.specs.operators.non_cartesian import NonCartesianInstrument, read_trajectory
from models.specs.operators.registry import Kind, OperatorSpec, register

Origin = Literal["center", "corner"]
_Side = Annotated[Integer, Field(ge=1, le=32768)]
_Size = Annotated[
    Annotated[_Side, Tag("<number>")] | Annotated[list[_Side], Tag("<list>")],
    by_form("size", "should be a number, or one per axis"),
]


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
            raise _mismatch(field, shape, "coils", self.coils.shape)
        return layout

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        self._require_maps()
        layout = self._last_axes(shape, self.dimensions, field)
        if self.coils is not None and layout.slice_shape != self.coils.shape[1:]:
            raise _mismatch(field, shape, "coils", self.coils.shape)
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
            raise _mismatch(field, shape, "mask", self.mask.shape)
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
        one = np.nan_to_num(layout.take(values, layout.count // 2), posinf=0, neginf=0)
        if self.mask is not None:
            require_mask_on_data(np.broadcast_to(self.mask, one.shape[-self.dimensions :]), one)
        if notices := layout_notices(values, self.dimensions):
            return replace(self, notices=(*self.notices, *notices))
        if self.origin or not has_origin_in_corner(one, self.dimensions):
            return self
        return replace(self, origin="corner").warned(
            "k_space_origin",
            "Zero frequency lies in the corner of the measurement, and it was read so. To say "
            'which it is, set "origin" to "corner" or "center". If the picture comes out in '
            "swapped quarters, its own origin was in the corner too: swap them back (fftshift).",
        )

    def for_any_recording(self, given: Instrument) -> Self:
        return replace(self, origin=cast(Self, given).origin)

    def _centred(self, data: Values) -> Values:
        axes = tuple(range(-self.dimensions, 0))
        return np.fft.fftshift(data, axes) if self.origin == "corner" else data

    def for_data(self, data: Values) -> Self:
        measured = np.isfinite(data)
        mask = np.asarray(measured.any(axis=0)) if self.has_coils else measured
        if self.mask is not None and not self.find_coils and (mask == self.mask).all():
            return self
        coils = estimate_coils(self._centred(data)) if self.find_coils else self.coils
        return replace(self, mask=mask, coils=coils)

    @property
    def found_arrays(self) -> dict[str, Values]:
        return {"coils": self.coils} if self.find_coils and self.coils is not None else {}

    def zero_frequency(self, data_shape: Shape) -> Shape:
        return tuple(n // 2 * (self.origin != "corner") for n in data_shape[-self.dimensions :])

    def background_samples(self, data: Values) -> Values:
        data = self._centred(data)
        places = (np.linspace(-1, 1, n) for n in data.shape[-self.dimensions :])
        radius, measured = (
            np.linalg.norm(np.meshgrid(*places, indexing="ij"), axis=0),
            np.isfinite(data),
        )
        radius = np.broadcast_to(radius, data.shape)[measured]
        return np.asarray(data[measured][radius >= np.quantile(radius, 1 - OUTER_SHARE)])

    def prepare(self, recorded: Values) -> Values:
        mask = self.mask
        if mask is None:
            mask = (recorded != 0).any(axis=0) if self.has_coils else recorded != 0
        # An all-zero recording is one of nothing, not one that was never made.
        return np.where(mask if mask.any() else True, recorded, np.nan).astype(np.complex128)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        return signal if self.mask is None else signal * self.mask


class FourierSpec(OperatorSpec):
    """Samples of k-space, from one coil or several."""

    kind: Literal["fourier"]
    mask: Array | None = Field(None, description="Default: the non-zero samples.")
    coils: AutoOrArray | None = Field(None, description='Sensitivity maps, or "auto".')
    origin: Origin | None = Field(None, description="Of k-space. Default: as the data show.")
    trajectory: Array | None = Field(
        None, description="For samples off the grid: (..., 2) or (..., 3), in cycles per pixel."
    )
    size: _Size | None = Field(None, description="Of the picture, beside a trajectory.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.trajectory is None and self.size is not None:
            raise ValueError("size needs trajectory beside it")
        if self.trajectory is not None and (self.mask is not None or self.origin):
            raise ValueError("mask and origin describe a grid, and do not go with trajectory")
        if self.trajectory is not None and self.size is None and self.coils in (None, "auto"):
            raise ValueError("trajectory needs size beside it")
        return self

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        if self.trajectory is not None:
            trajectory = read_trajectory(self.trajectory, arrays, f"{field}.trajectory")
            return self._off_grid(trajectory, self._maps(arrays, field), field)
        mask = None if self.mask is None else read_mask(self.mask, arrays, f"{field}.mask")
        dimensions = max(2, 0 if mask is None else mask.ndim)
        if (coils := self._maps(arrays, field)) is None:
            return FourierInstrument(mask, dimensions, self.origin, find_coils=self.coils == "auto")
        if mask is not None and mask.ndim >= coils.ndim:
            if not (mask == mask[0]).all() or mask.ndim > coils.ndim:
                raise _mismatch(f"{field}.coils", coils.shape, "mask", mask.shape)
            mask = mask[0]
        return FourierInstrument(mask, coils.ndim - 1, self.origin, coils=coils)

    def _maps(self, arrays: Arrays, field: str) -> Values | None:
        if self.coils is None or self.coils == "auto":
            return None
        coils = arrays.finite(self.coils, f"{field}.coils", 2, allow_complex=True)
        if not 2 <= coils.ndim <= 4 or not coils.any():
            raise InputError(
                "invalid_coils",
                f"{field}.coils: it is {shape_text(coils.shape)} with {np.count_nonzero(coils)} "
                "non-zero values. Give one sensitivity map per coil, with the coil axis first.",
            )
        return coils.astype(np.complex128)

    def _off_grid(
        self, trajectory: Values, coils: Values | None, field: str
    ) -> NonCartesianInstrument:
        ndim, of_maps = trajectory.shape[-1], () if coils is None else coils.shape[1:]
        size = (self.size,) * ndim if isinstance(self.size, int) else tuple(self.size or of_maps)
        if len(size) != ndim or of_maps not in ((), size):
            maps = f", and each coil's map is {shape_text(of_maps)}" * bool(of_maps)
            raise InputError(
                "shape_mismatch",
                f"{field}.size: the picture is {shape_text(size)}, but the trajectory has {ndim} "
                f"coordinates{maps}. Make them agree.",
            )
        return NonCartesianInstrument(
            trajectory, size, coils=coils, find_coils=self.coils == "auto"
        )


def _mismatch(field: str, shape: Shape, name: str, other: Shape) -> InputError:
    return InputError(
        "shape_mismatch",
        f"{field}: it is {shape_text(shape)}, but operator.{name} is {shape_text(other)}. "
        "K-space is the last axes, and the coil is the axis before them.",
    )


register(Kind(FourierSpec, FourierInstrument, "models.operators.fourier:FourierOperator"))
register(
    Kind(
        FourierSpec,
        NonCartesianInstrument,
        "models.operators.non_cartesian.operator:NonCartesianOperator",
        "non_cartesian",
    )
)
