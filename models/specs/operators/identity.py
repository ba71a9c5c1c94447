"""The unknown itself is measured: denoising."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from models.specs.arrays import Arrays, Values
from models.specs.base import Integer, Shape, is_vector
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import Kind, OperatorSpec, register


@dataclass(frozen=True, eq=False)
class IdentityInstrument(Instrument):
    dimensions: int | None

    @property
    def data_ndim(self) -> int:
        return self.dimensions or 2

    @property
    def kernel(self) -> Values:
        return np.ones((1,) * self.data_ndim)

    @property
    def halo(self) -> tuple[float, ...]:
        return (0,) * self.data_ndim

    def for_array(self, shape: Shape) -> Self:
        return replace(self, dimensions=self.dimensions or (1 if is_vector(shape) else 2))


class IdentitySpec(OperatorSpec):
    """The scene itself is measured, with noise."""

    kind: Literal["identity"]
    dimensions: Integer | None = Field(None, ge=1, le=3, description="Default: 2; 1 for a vector.")

    @property
    def keeps_grid(self) -> bool:
        return True

    def resolve(self, arrays: Arrays, field: str) -> IdentityInstrument:
        return IdentityInstrument(self.dimensions)


register(Kind(IdentitySpec, IdentityInstrument, "models.operators.identity:IdentityOperator"))
