"""An operator that the library was handed as functions. No JSON can name one."""

import math
from typing import Any, Literal

from pydantic import Field

from models.common.errors import InputError, Notice
from models.common.shapes import shape_text
from models.physics.instrument import Instrument
from models.physics.outside.source import Probed
from models.specs.arrays import Arrays
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.registry import OperatorSpec


class OutsideSpec(OperatorSpec):
    kind: Literal["outside"] = "outside"
    probed: Any = Field(exclude=True, repr=False)

    def completed(self, file: MeasurementFile, field: str) -> OperatorSpec:
        """An operator on flat vectors takes the shape of the array that it meets."""
        scene, data = self.probed.functions.scene_shape, self.probed.functions.data_shape
        own, shape = scene if file.is_truth else data, file.shape
        ends = (shape[-n:] for n in (1, 2, 3) if math.prod(shape[-n:]) == math.prod(own))
        found = next(ends, own)
        if (len(found) == 1) == (len(own) == 1) or (file.is_truth and len(own) > 1):
            return self
        if scene == data and len(own) == 1:
            message = (
                f"{field}: it acts on flat vectors, and both its scene and its data were taken to "
                f"be {shape_text(found)}. To say otherwise, use LinearOperator.from_scipy."
            )
            file.notices.append(Notice("shape_assumed", message))
            scene = data = found
        shapes = (found, data) if file.is_truth else (scene, found)
        return self.model_copy(update={"probed": self.probed.reshaped(*shapes)})

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        probed: Probed = self.probed
        if not probed.is_current:
            raise InputError(
                "operator_changed",
                f"{field}: its function no longer gives what it gave for this result, as when a "
                "variable that it uses has been set anew. Invert again.",
            )
        return probed.instrument
