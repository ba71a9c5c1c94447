"""An operator that the library was handed as functions. No JSON can name one."""

from typing import Any, Literal

from pydantic import Field

from models.common.errors import InputError
from models.physics.instrument import Instrument
from models.physics.outside.source import Probed
from models.specs.arrays import Arrays
from models.specs.operators.registry import OperatorSpec


class OutsideSpec(OperatorSpec):
    kind: Literal["outside"] = "outside"
    probed: Any = Field(exclude=True, repr=False)

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        probed: Probed = self.probed
        if not probed.is_current:
            raise InputError(
                "operator_changed",
                f"{field}: its function no longer gives what it gave for this result, as when a "
                "variable that it uses has been set anew. Invert again.",
            )
        return probed.instrument
