"""Only some samples of the unknown are measured: inpainting."""

from typing import Literal

from pydantic import Field

from models.common.errors import InputError
from models.common.shapes import Values, shape_text
from models.physics.mask.instrument import MaskInstrument
from models.specs.arrays import Array, Arrays
from models.specs.operators.registry import OperatorSpec, register_spec


@register_spec
class MaskSpec(OperatorSpec):
    """Only some samples of the scene are measured."""

    kind: Literal["mask"]
    mask: Array = Field(description="Non-zero where measured.")

    @property
    def keeps_grid(self) -> bool:
        return True

    def resolve(self, arrays: Arrays, field: str) -> MaskInstrument:
        return MaskInstrument(read_mask(self.mask, arrays, f"{field}.mask"))


def read_mask(array: Array, arrays: Arrays, field: str) -> Values:
    mask: Values = arrays.grey(array, field, allow_complex=True) != 0
    if not 1 <= mask.ndim <= 3:
        raise InputError(
            "invalid_mask", f"{field}: it is {shape_text(mask.shape)}; a mask has 1 to 3 axes."
        )
    if not mask.any():
        raise InputError("invalid_mask", f"{field}: it is all zeros, so nothing is measured.")
    return mask
