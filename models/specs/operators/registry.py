"""The kinds of operator, and the types through which a request names one."""

from abc import abstractmethod
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, TypeVar, get_args

from pydantic import Field, GetPydanticSchema, Tag, TypeAdapter, WithJsonSchema
from pydantic_core import CoreSchema, core_schema

from models.common.errors import InputError
from models.physics.instrument import Instrument
from models.specs.arrays import Arrays, FileArray
from models.specs.base import Name, Spec, by_form
from models.specs.calibration import CalibrationRows
from models.specs.measurement_file import MeasurementFile


class OperatorSpec(Spec):
    """An operator as a request describes it. Its `kind` is a Literal."""

    calibration: CalibrationRows | None = Field(
        None, description="What an earlier job found of this instrument: that job's `calibration`."
    )

    @abstractmethod
    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        """Load and check its arrays. Errors name their place under `field`."""

    def completed(self, file: MeasurementFile, field: str) -> "OperatorSpec":
        """With what it left to the measurement's file. One that is complete stays as it is."""
        own = {
            name: array.model_copy(update={"file": file.file})
            for name, array in self
            if isinstance(array, FileArray) and not array.file and file.file
        }
        file.report(field, own)
        return self.model_copy(update=own) if own else self

    def uncalibrated(self) -> "OperatorSpec":
        return self.model_copy(update={"calibration": None}) if self.calibration else self

    @property
    def keeps_grid(self) -> bool:
        """Whether its samples lie where the scene's do."""
        return False


_Spec = TypeVar("_Spec", bound=OperatorSpec)
SPECS: dict[str, type[OperatorSpec]] = {}
"""By their `kind`."""


def register_spec(spec: type[_Spec]) -> type[_Spec]:
    SPECS[get_args(spec.model_fields["kind"].annotation)[0]] = spec
    _adapter.cache_clear()
    return spec


def completed_operator(
    operator: OperatorSpec | str, file: MeasurementFile, field: str
) -> OperatorSpec | str:
    if isinstance(operator, str):
        return operator
    if not operator.calibration:
        return operator.completed(file, field)
    # It may become one operator for each channel, and the rows stay with the whole.
    completed = operator.uncalibrated().completed(file, field)
    return completed.model_copy(update={"calibration": operator.calibration})


def resolve_operator(operator: OperatorSpec | str, arrays: Arrays, field: str) -> Instrument:
    if isinstance(operator, str):
        raise InputError("unknown_operator", f"{field}: {operator!r} has not been looked up.")
    if operator.calibration:
        raise InputError(
            "calibration_not_usable",
            f"{field}.calibration: only the `operator` of an inversion can have one, and not that "
            "of a training or a simulation, a part of a composition, or one in `also`. Give the "
            "instrument without its `calibration`.",
        )
    return operator.resolve(arrays, field)


def _union() -> Any:
    return Annotated[reduce(or_, SPECS.values()), Field(discriminator="kind")]


@cache
def _adapter() -> TypeAdapter[OperatorSpec]:
    return TypeAdapter(_union())


def _schema(documented: CoreSchema) -> CoreSchema:
    """The kinds are looked up for each request, so one may be registered at any time."""
    return core_schema.no_info_plain_validator_function(
        lambda v: v if isinstance(v, OperatorSpec) else _adapter().validate_python(v),
        json_schema_input_schema=documented,
        serialization=core_schema.simple_ser_schema("any"),
    )


AnyOperator = Annotated[
    OperatorSpec, GetPydanticSchema(lambda _, handler: _schema(handler.generate_schema(_union())))
]
_Described = Annotated[AnyOperator, Tag("<object>")]
_Nested = Annotated[OperatorSpec, GetPydanticSchema(lambda *_: _schema(core_schema.any_schema()))]
_Saved = Annotated[Name, Tag("<text>")]
_BY_FORM = by_form("operator", 'should be {"kind": ...} or the name of a saved operator')
OperatorOrName = Annotated[_Described | _Saved, _BY_FORM]
OneOrMoreOperators = Annotated[
    _Described | _Saved | Annotated[list[OperatorOrName], Field(min_length=1), Tag("<list>")],
    _BY_FORM,
]
NestedOperator = Annotated[
    Annotated[_Nested, Tag("<object>")] | _Saved,
    _BY_FORM,
    WithJsonSchema({"type": ["object", "string"], "description": "An operator, or its name."}),
]
