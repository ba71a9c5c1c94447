"""Only some samples of the unknown are measured: inpainting."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.common.layout import Layout, layout_matching
from models.common.shapes import Shape, Values, Window, is_vector
from models.physics.instrument import Instrument
from models.physics.kinds import Kind, register_kind
from models.physics.recording import MaskedRecording, Recording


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

    @property
    def recording(self) -> Recording:
        return MaskedRecording(self.mask)

    @property
    def halo(self) -> tuple[float, ...]:
        return (0,) * self.mask.ndim

    def for_tile(self, window: Window, whole: Shape) -> tuple[Self, Window]:
        return replace(self, mask=np.array(self.mask[window])), ()


def similar_masks(a: Values, b: Values) -> bool:
    """Whether they keep about the same share of the samples, in runs of about the same length."""

    def shares(mask: Values) -> list[float]:
        return [
            mask.mean(),
            *((mask != np.roll(mask, 1, axis)).mean() for axis in range(mask.ndim)),
        ]

    return a.ndim == b.ndim and np.allclose(shares(a), shares(b), rtol=0.2, atol=0.02)


register_kind("mask", Kind(MaskInstrument, ".operator:MaskOperator"))
