"""The unknown itself is measured: denoising."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from pydantic import Field

from models.specs.arrays import Arrays
from models.specs.base import Integer, Shape, Spec, is_vector
from models.specs.operators.instrument import Instrument


@dataclass(frozen=True, eq=False)
class IdentityInstrument(Instrument):
    dimensions: int | None

    @property
    def data_ndim(self) -> int:
        return self.dimensions or 2

    def for_array(self, shape: Shape) -> Self:
        return replace(self, dimensions=self.dimensions or (1 if is_vector(shape) else 2))


class IdentitySpec(Spec):
    kind: Literal["identity"]
    dimensions: Integer | None = Field(None, ge=1, le=3, description="Default: 2; 1 for a vector.")

    def resolve(self, arrays: Arrays, field: str) -> IdentityInstrument:
        return IdentityInstrument(self.dimensions)
