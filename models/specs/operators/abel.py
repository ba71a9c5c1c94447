"""The projection of a scene that is symmetric about a vertical axis."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from models.physics.abel.instrument import AbelInstrument
from models.specs.arrays import Arrays
from models.specs.base import Number, by_form
from models.specs.operators.registry import OperatorSpec, register_spec

_Center = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Number, Tag("<number>")],
    by_form("center", 'should be a column, or "auto"'),
]


@register_spec
class AbelSpec(OperatorSpec):
    """One projection of a scene with a vertical axis of symmetry."""

    kind: Literal["abel"]
    center: _Center | None = Field(None, description="The axis's column. Default: the middle.")

    def resolve(self, arrays: Arrays, field: str) -> AbelInstrument:
        center = self.center
        return AbelInstrument(float(center) if isinstance(center, int | float) else center)
