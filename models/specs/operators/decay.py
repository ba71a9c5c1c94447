"""A sum of exponentials: fluorescence lifetimes, and NMR's T1 and T2."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

from pydantic import Field

from models.common.errors import InputError
from models.common.shapes import is_vector, shape_text
from models.physics.decay.exponentials import Form
from models.physics.decay.instrument import DecayInstrument
from models.physics.decay.photon_counts import without_dark_counts
from models.physics.responses import freed_of_background
from models.specs.arrays import Array, Arrays
from models.specs.base import Number
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.background import Background, without_background
from models.specs.operators.registry import OperatorSpec, register_spec


@register_spec
class DecaySpec(OperatorSpec):
    """A sum of exponentials, whose amplitudes are wanted."""

    kind: Literal["decay"]
    times: Array | None = Field(None, description="Default: the axis of the measurement's table.")
    lifetimes: Array | None = Field(None, description="Default: a logarithmic grid.")
    response: Array | None = Field(None, description="The instrument's, on the same time axis.")
    background: Background = Field("auto", description="A level to subtract from the response.")
    shift: Number | None = Field(None, description="Delays the response. Default: to fit the data.")
    form: Form = Field(
        "decay",
        description="Whether the curve falls to zero, or rises from below zero or from zero.",
    )

    def completed(self, file: MeasurementFile, field: str) -> OperatorSpec:
        """Lifetimes or a shift with no `times` are in the unit of the table's own axis."""
        if not file.file or any(
            one is not None for one in (self.times, self.lifetimes, self.shift)
        ):
            return super().completed(file, field)
        times, heading = file.beside("channel_times"), ""
        with suppress(InputError):
            heading = file.arrays.stated(times, field).get("heading", "")
        if not heading.startswith("time ["):
            return super().completed(file, field)
        file.report(field, {"times": times})
        return self.model_copy(update={"times": times}).completed(file, field)

    def resolve(self, arrays: Arrays, field: str) -> DecayInstrument:
        times, lifetimes = (
            None if array is None else arrays.axis(array, f"{field}.{name}")
            for name, array in (("times", self.times), ("lifetimes", self.lifetimes))
        )
        if lifetimes and lifetimes.positions.min() <= 0:
            raise InputError("invalid_lifetimes", f"{field}.lifetimes: each must be above 0.")
        units = (re.search(r"[\[(](.+)[\])]$", one.heading) for one in (times, lifetimes) if one)
        unit = next((found[1] for found in units if found), "")
        decay = DecayInstrument(None, lifetimes and lifetimes.positions, None, self.form, unit)
        if self.response is not None:
            decay = self._with_response(decay, self.response, arrays, f"{field}.response")
        return decay.at(times.positions, f"{field}.times") if times else decay

    def _with_response(
        self, decay: DecayInstrument, array: Array, arrays: Arrays, field: str
    ) -> DecayInstrument:
        response = arrays.finite(array, field, 1)
        if not is_vector(response.shape):
            raise InputError(
                "invalid_response", f"{field}: it is {shape_text(response.shape)}. Give one curve."
            )
        response, notices = without_background(
            response.ravel(),
            self.background,
            arrays,
            partial(freed_of_background, name="response", first_way=without_dark_counts),
        )
        own_times = arrays.grid(array, "X", 1).positions
        return replace(
            decay,
            response=response,
            response_times=own_times,
            shift=self.shift,
            notices=tuple(notices),
        )
