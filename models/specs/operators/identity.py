"""The unknown itself is measured: denoising."""

from typing import Literal

from pydantic import Field

from models.physics.identity.instrument import IdentityInstrument
from models.specs.arrays import Arrays
from models.specs.base import Integer
from models.specs.operators.registry import OperatorSpec, register_spec


@register_spec
class IdentitySpec(OperatorSpec):
    """The scene itself is measured, with noise."""

    kind: Literal["identity"]
    dimensions: Integer | None = Field(None, ge=1, le=3, description="Default: 2; 1 for a vector.")

    @property
    def keeps_grid(self) -> bool:
        return True

    def resolve(self, arrays: Arrays, field: str) -> IdentityInstrument:
        return IdentityInstrument(self.dimensions)
