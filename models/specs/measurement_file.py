"""What a measurement's own file states, for an operator to be completed from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from models.common.errors import Notice
from models.common.grid import Grid
from models.common.shapes import Shape
from models.specs.arrays import Array, Arrays, FileArray

_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class MeasurementFile:
    """Nothing is read until it is asked for. Copies share their `notices`."""

    array: Array
    arrays: Arrays
    field_name: str
    channel: int | None = None
    """Set for an operator that sees this channel alone."""
    on_its_grid: bool = True
    """Whether the operator's output lies on the file's samples. In a chain it may not."""
    is_truth: bool = False
    """Whether it holds a scene, for want of a measurement."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        return self.arrays.open(self.array, self.field_name)[0].shape

    @property
    def holds_counts(self) -> bool:
        return self.arrays.open(self.array, self.field_name)[0].dtype.kind == "u"

    @property
    def grid(self) -> Grid:
        values, axes = self.arrays.open(self.array, self.field_name)
        return self.arrays.grid(self.array, axes, values.ndim) if self.on_its_grid else Grid()

    @property
    def channels(self) -> Sequence[Mapping[str, Any]]:
        every = self.arrays.stated(self.array, self.field_name).get("channels", [])
        chosen = every if self.channel is None else every[self.channel : self.channel + 1]
        return chosen or [{}]

    @property
    def scan(self) -> Mapping[str, Any]:
        return dict(self.arrays.stated(self.array, self.field_name).get("scan", {}))

    @property
    def file(self) -> str:
        """Its id. Empty for numbers in the request itself."""
        return self.array.file if isinstance(self.array, FileArray) else ""

    def beside(self, select: str) -> FileArray:
        """Another array of the same file."""
        return FileArray(file=self.file, select=select)

    def report(self, place: str, taken: Mapping[str, Any]) -> None:
        if taken:
            message = (
                f"{place}: from the measurement's file came {listed(taken)}. A field that the "
                "request gives is used in place of the file's."
            )
            self.notices.append(Notice("taken_from_file", message))


def listed(fields: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {_text(value)}" for name, value in fields.items())


def _text(value: Any) -> str:
    if isinstance(value, FileArray):
        return f"(the array {value.select!r})"
    if isinstance(values := getattr(value, "root", value), list):
        is_short = len(values) <= _MOST_LISTED
        return f"[{', '.join(map(_text, values))}]" if is_short else f"({len(values)} values)"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
