"""Samples of the centred, orthonormal Fourier transform, from one coil or several."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from models.common.errors import InputError
from models.common.shapes import Values, shape_text
from models.physics.fourier.instrument import FourierInstrument, Origin, k_space_mismatch
from models.physics.instrument import Instrument
from models.physics.non_cartesian.instrument import NonCartesianInstrument
from models.specs.arrays import Array, Arrays, AutoOrArray
from models.specs.base import Integer, by_form
from models.specs.operators.mask import read_mask
from models.specs.operators.registry import OperatorSpec, register_spec

_SLACK = 1.02  # A measured trajectory may overshoot the edge of k-space a little.
_Side = Annotated[Integer, Field(ge=1, le=32768)]
_Size = Annotated[
    Annotated[_Side, Tag("<number>")] | Annotated[list[_Side], Tag("<list>")],
    by_form("size", "should be a number, or one per axis"),
]


@register_spec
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
                raise k_space_mismatch(f"{field}.coils", coils.shape, "mask", mask.shape)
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


def read_trajectory(array: Array, arrays: Arrays, field: str) -> Values:
    trajectory = arrays.finite(array, field, 2, allow_complex=True)
    if np.iscomplexobj(trajectory):  # kx + i ky
        trajectory = np.stack([trajectory.imag, trajectory.real], axis=-1)
    if not 2 <= trajectory.ndim <= 4 or trajectory.shape[-1] not in (2, 3):
        is_first = trajectory.ndim > 1 and len(trajectory) in (2, 3)
        raise InputError(
            "invalid_trajectory",
            f"{field}: it is {shape_text(trajectory.shape)}. It needs up to 3 axes of samples, and "
            f"then their 2 or 3 coordinates.{' Move its first axis to the end.' * is_first}",
        )
    if (reach := float(np.abs(trajectory).max())) > 0.5 * _SLACK:
        divisor = "2π" if 0.9 * np.pi < reach <= np.pi * _SLACK else "the picture's size"
        raise InputError(
            "invalid_trajectory",
            f"{field}: it reaches {reach:.4g}, but cycles per pixel lie from −0.5 to 0.5. It may "
            f"need dividing by {divisor}.",
        )
    return trajectory
