"""Only some samples of the unknown are measured: inpainting."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from models.specs.arrays import Array, Arrays, Values
from models.specs.base import (
    InputError,
    Shape,
    Window,
    is_vector,
    shape_text,
)
from models.specs.layout import Layout, layout_matching
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import Kind, OperatorSpec, register


@dataclass(frozen=True, eq=False)
class MaskInstrument(Instrument):
    mask: Values

    @property
    def data_ndim(self) -> int:
        return self.mask.ndim

    def resembles(self, other: Self) -> bool:
        return similar_masks(self.mask, other.mask)

    def for_array(self, shape: Shape) -> Self:
        both_vectors = is_vector(self.mask.shape) and is_vector(shape)
        return replace(self, mask=self.mask.ravel()) if both_vectors else self

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return layout_matching(shape, axes, self.mask.shape, field, "the mask")

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return self.data_layout(shape, axes, field)

    def synthetic_shape(self, side: int) -> Shape:
        return self.mask.shape

    def prepare(self, recorded: Values) -> Values:
        return np.where(self.mask, recorded, np.nan)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        return count(signal) * self.mask

    @property
    def halo(self) -> tuple[float, ...]:
        return (0,) * self.mask.ndim

    def for_tile(self, window: Window, whole: Shape) -> tuple[Self, Window]:
        return replace(self, mask=np.array(self.mask[window])), ()


class MaskSpec(OperatorSpec):
    """Only some samples of the scene are measured."""

    kind: Literal["mask"]
    mask: Array = Field(description="Non-zero where measured.")

    @property
    def keeps_grid(self) -> bool:
        return True

    def resolve(self, arrays: Arrays, field: str) -> MaskInstrument:
        return MaskInstrument(read_mask(self.mask, arrays, f"{field}.mask"))


def similar_masks(a: Values, b: Values) -> bool:
    """Whether they keep about the same share of the samples, in runs of about the same length."""

    def shares(mask: Values) -> list[float]:
        return [
            mask.mean(),
            *((mask != np.roll(mask, 1, axis)).mean() for axis in range(mask.ndim)),
        ]

    return a.ndim == b.ndim and np.allclose(shares(a), shares(b), rtol=0.2, atol=0.02)


def read_mask(array: Array, arrays: Arrays, field: str) -> Values:
    mask: Values = arrays.grey(array, field, allow_complex=True) != 0
    if not 1 <= mask.ndim <= 3:
        raise InputError(
            "invalid_mask", f"{field}: it is {shape_text(mask.shape)}; a mask has 1 to 3 axes."
        )
    if not mask.any():
        raise InputError("invalid_mask", f"{field}: it is all zeros, so nothing is measured.")
    return mask


register(Kind(MaskSpec, MaskInstrument, "models.operators.mask:MaskOperator"))
