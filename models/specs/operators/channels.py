"""One operator for each channel of a measurement."""

from dataclasses import replace
from typing import Literal, Self

from models.physics.channels.instrument import ChannelsInstrument
from models.specs.arrays import Arrays
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.composite import CompositeSpec
from models.specs.operators.registry import register_spec


@register_spec
class ChannelsSpec(CompositeSpec):
    """One operator for each channel of the measurement: its axis C, or its colours."""

    kind: Literal["channels"]

    def completed(self, file: MeasurementFile, field: str) -> Self:
        files = [replace(file, channel=index) for index in range(len(self.operators))]
        return self.completed_parts(files, field)

    def resolve(self, arrays: Arrays, field: str) -> ChannelsInstrument:
        parts, notices = self.resolve_parts(arrays, field)
        return replace(ChannelsInstrument.of(parts, field), notices=tuple(notices))
