"""How a request asks for calibration, and states an earlier one."""

from collections import Counter
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, StrictBool, StringConstraints, Tag

from models.specs.base import Number, Spec

_MOST_ROWS = 4096
_ParameterName = Annotated[str, StringConstraints(min_length=1, max_length=128)]


class CalibrationRow(Spec):
    """A parameter of the instrument, as a job's `calibration` gives it."""

    name: _ParameterName = Field(description="Such as `line_offset`.")
    estimate: Number = Field(description="Its value.")
    std: Number = Field(ge=0, description="The likely size of that value's error.")
    unit: str = Field("", max_length=64, description="Of both, as the job gave it.")


def _each_once(rows: list[CalibrationRow]) -> list[CalibrationRow]:
    for name, count in Counter(row.name for row in rows).items():
        if count > 1:
            raise ValueError(f"it has {count} rows for {name!r}. Keep one")
    return rows


def _form(value: Any) -> str | None:
    if isinstance(value, bool):
        return "<boolean>"
    return "<list>" if isinstance(value, list | tuple) else None


CalibrationRows = Annotated[
    list[CalibrationRow], Field(max_length=_MOST_ROWS, fail_fast=True), AfterValidator(_each_once)
]
Calibrate = Annotated[
    Annotated[StrictBool, Tag("<boolean>")]
    | Annotated[list[_ParameterName], Field(max_length=_MOST_ROWS, fail_fast=True), Tag("<list>")],
    Discriminator(
        _form,
        custom_error_type="calibrate",
        custom_error_message="should be true, false or a list of parameters' names",
    ),
]
