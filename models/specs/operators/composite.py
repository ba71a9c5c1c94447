"""What the kinds that are made of other operators share."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from models.common.errors import Notice
from models.physics.instrument import Instrument
from models.specs.arrays import Arrays
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.registry import (
    NestedOperator,
    OperatorSpec,
    completed_operator,
    resolve_operator,
)

_MOST_DEPTH, _MOST_OPERATORS = 4, 1024


class CompositeSpec(OperatorSpec):
    operators: list[NestedOperator] = Field(
        min_length=1,
        description="Those of a chain, in the order that they act; or one for each channel.",
    )

    @model_validator(mode="before")
    @classmethod
    def _of_bounded_size(cls, value: Any) -> Any:
        level, count = [value], 0
        for _ in range(_MOST_DEPTH + 1):
            lists = (one.get("operators") for one in level if isinstance(one, dict))
            level = [part for parts in lists if isinstance(parts, list) for part in parts]
            count += len(level)
        if level or count > _MOST_OPERATORS:
            raise ValueError(f"it may hold {_MOST_OPERATORS} operators, {_MOST_DEPTH} levels deep")
        return value

    @property
    def keeps_grid(self) -> bool:
        return all(not isinstance(part, str) and part.keeps_grid for part in self.operators)

    def completed_parts(self, files: Sequence[MeasurementFile], field: str) -> Self:
        parts = [
            completed_operator(part, file, f"{field}.operators[{index}]")
            for index, (part, file) in enumerate(zip(self.operators, files, strict=True))
        ]
        is_same = all(a is b for a, b in zip(parts, self.operators, strict=True))
        return self if is_same else self.model_copy(update={"operators": parts})

    def resolve_parts(self, arrays: Arrays, field: str) -> tuple[list[Instrument], list[Notice]]:
        """With their warnings, each of which says whose it is."""
        fields = [f"{field}.operators[{index}]" for index in range(len(self.operators))]
        parts = [
            resolve_operator(o, arrays, f) for o, f in zip(self.operators, fields, strict=True)
        ]
        named = (
            (f, notice) for f, part in zip(fields, parts, strict=True) for notice in part.notices
        )
        return parts, [
            Notice(n.code, n.message if n.message.startswith(f) else f"{f}: {n.message}")
            for f, n in named
        ]
