"""An operator from functions, as a saved model keeps it: without the functions."""

from dataclasses import dataclass

from models.common.errors import InputError
from models.common.shapes import Shape
from models.physics.instrument import Instrument
from models.physics.kinds import Kind, register_kind
from models.physics.outside.geometry import OutsideInstrument
from models.physics.outside.plugins import remade


@dataclass(frozen=True, eq=False)
class SavedOutsideInstrument(OutsideInstrument):
    def for_array(self, shape: Shape) -> Instrument:
        if self.recipe is not None:
            return remade(self.recipe)
        raise InputError(
            "operator_needed",
            "operator: the model was trained with an operator from Python functions, and a model "
            "stores no code. Give that operator again, beside the model.",
        )


register_kind(
    "outside", Kind(OutsideInstrument, ".operator:OutsideOperator", read_as=SavedOutsideInstrument)
)
