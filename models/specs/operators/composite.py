"""What the kinds that are made of other operators share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import Field, model_validator

from models.specs.arrays import Arrays, Axis
from models.specs.base import Notice, Shape
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import (
    NestedOperator,
    OperatorSpec,
    completed_operator,
    resolve_operator,
)

_MOST_DEPTH, _MOST_OPERATORS = 4, 1024


@dataclass(frozen=True, eq=False)
class CompositeInstrument(Instrument):
    parts: tuple[Instrument, ...]

    @property
    def data_ndim(self) -> int:
        return self.parts[-1].data_ndim

    @property
    def result_ndim(self) -> int:
        return self.parts[0].result_ndim

    @property
    def is_complex(self) -> bool:
        return self.parts[0].is_complex

    @property
    def data_is_complex(self) -> bool:
        return any(part.data_is_complex for part in self.parts)

    @property
    @abstractmethod
    def parts_fit(self) -> bool:
        """For one that was stored. A request gets a fuller account of its fault."""

    @property
    def is_nonnegative(self) -> bool:
        return self.parts[0].is_nonnegative

    @property
    def result_axis(self) -> Axis | None:
        return self.parts[0].result_axis

    def sampled_shape(self, recorded: Shape) -> Shape:
        return self.parts[-1].sampled_shape(recorded)

    def unfolded_shape(self, folded: Shape) -> Shape:
        return self.parts[0].unfolded_shape(folded)

    def folded_shape(self, unfolded: Shape) -> Shape:
        return self.parts[0].folded_shape(unfolded)

    def for_any_recording(self, given: Any) -> Self:
        pairs = zip(self.parts, given.parts, strict=True)
        return replace(self, parts=tuple(own.for_any_recording(other) for own, other in pairs))

    @property
    def one_std_off(self) -> tuple[Instrument, ...]:
        return tuple(
            replace(self, parts=(*self.parts[:index], other, *self.parts[index + 1 :]))
            for index, part in enumerate(self.parts)
            for other in part.one_std_off
        )

    def settled_as(self, parts: Sequence[Instrument]) -> Self:
        """With those parts in place of its own, and any warnings that they have gained."""
        known = {notice for part in self.parts for notice in part.notices}
        gained = (notice for part in parts for notice in part.notices if notice not in known)
        return replace(self, parts=tuple(parts), notices=(*self.notices, *dict.fromkeys(gained)))

    def without_flat_field(self) -> Self:
        return replace(self, parts=tuple(part.without_flat_field() for part in self.parts))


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
