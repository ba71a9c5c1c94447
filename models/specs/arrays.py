"""The ARRAY type of the API, and access to the numbers behind it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Protocol, Self, TypeVar

import numpy as np
from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    RootModel,
    StrictBool,
    Tag,
    field_validator,
    model_validator,
)
from scipy.sparse import csr_array

from models.common.errors import InputError, NotStatedError
from models.common.grid import Axis, Grid, Step
from models.common.shapes import Values, is_vector, shape_text
from models.specs.base import Integer, Number, Spec, json_form
from models.specs.rois import Roi

_Result = TypeVar("_Result")
_TALL = 2
_VALUES_AT_ONCE = 1 << 14
_NOT_RECTANGULAR = "a list must hold only numbers, in rows of equal length"


class FileArray(Spec):
    """An array in an uploaded file. The file's id alone means the same."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "string"]})

    file: str = Field(
        "", max_length=200, description="In an operator, the default is each measurement's own."
    )
    select: str | None = Field(
        None, max_length=1000, description='Which array of the file, or which columns: "a,b".'
    )
    axes: str | None = Field(
        None,
        pattern="^[A-Za-z]{1,8}$",
        description="One letter per axis, such as ZYX or YXC. Overrides the file's own names.",
    )
    drop_alpha: StrictBool | None = Field(
        None, description="Leave out the transparency of an RGBA or grey-and-alpha picture."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_id(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("select", mode="before")
    @classmethod
    def _from_columns(cls, value: Any) -> Any:
        """A list of columns becomes one line of CSV."""
        if not (isinstance(value, list) and value and set(map(type, value)) <= {str, int}):
            return value
        quoted = ('"{}"'.format(str(name).replace('"', '""')) for name in value)
        return ",".join(quoted) if len(value) > 1 else str(value[0])

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.file or self.select):
            raise ValueError('it needs a "file"')
        return self

    def part_of(self, values: Values, axes: str | None, field: str) -> Values:
        """What it asks for, of the array that it selects."""
        if not self.drop_alpha:
            return values
        if not (axes or "S").endswith("S") or values.ndim < 3 or values.shape[-1] not in (2, 4):
            raise InputError(
                "no_alpha", f"{field}.drop_alpha: the array has no transparency. Leave it out."
            )
        return values[..., :-1]


class StackArray(FileArray):
    """An array in an uploaded file, or some slices of a stack. The file's id alone will do."""

    slices: list[Annotated[Integer, Field(ge=0)]] | None = Field(
        None, min_length=2, max_length=2, description="[start, stop] along the first axis."
    )

    def part_of(self, values: Values, axes: str | None, field: str) -> Values:
        values = super().part_of(values, axes, field)
        if self.slices is None:
            return values
        if values.ndim < 3 or not self.slices[0] < self.slices[1] <= len(values):
            raise InputError(
                "invalid_slices",
                f"{field}.slices: {self.slices} is no range in a stack of "
                f"{shape_text(values.shape)}.",
            )
        return values[slice(*self.slices)]


class InlineArray(RootModel[list[Any]]):
    """Numbers as a nested list. `null` means not measured."""

    @field_validator("root")
    @classmethod
    def _rectangular_numbers(cls, rows: list[Any]) -> list[Any]:
        _numbers(rows)
        return rows

    @property
    def size(self) -> int:
        return _size(self.root)

    def values(self) -> Values:
        return _numbers(self.root)


def _size(rows: Any) -> int:
    """If all rows are like the first."""
    size = 1
    while isinstance(rows, list) and rows:
        size, rows = size * len(rows), rows[0]
    return size


def _numbers(rows: Any) -> Values:
    """A long list goes in pieces, since NumPy holds the interpreter lock while it reads one."""
    if _size(rows) > _VALUES_AT_ONCE:
        step = _VALUES_AT_ONCE // _size(rows[0])
        values = np.empty(0)
        for start in range(0, len(rows), step or 1):
            piece = _numbers(rows[start : start + step]) if step else _numbers(rows[start])[None]
            if not start:
                values = np.empty((len(rows), *piece.shape[1:]))
            if piece.shape[1:] != values.shape[1:]:
                raise ValueError(_NOT_RECTANGULAR)
            values[start : start + len(piece)] = piece
        return values
    cells = np.array(rows, dtype=object)
    if not set(map(type, cells.ravel())) <= {int, float, bool, type(None)}:
        raise ValueError(_NOT_RECTANGULAR)
    if cells.size == 0:
        raise ValueError("the list is empty")
    try:
        return cells.astype(np.float64)
    except OverflowError:
        raise ValueError("a number in the list is too large") from None


def _array_form(value: Any) -> str:
    form = json_form(value)
    return "<object>" if form == "<text>" else form


_File = Annotated[FileArray, Tag("<object>")]
_Inline = Annotated[InlineArray, Tag("<list>")]
_BY_FORM = Discriminator(
    _array_form,
    custom_error_type="array",
    custom_error_message='should be a file id, {"file": id} or a list of numbers',
)
Array = Annotated[_File | _Inline, _BY_FORM]
DatasetArray = Annotated[Annotated[StackArray, Tag("<object>")] | _Inline, _BY_FORM]
NumberOrArray = Annotated[Annotated[Number, Tag("<number>")] | _File | _Inline, _BY_FORM]
AutoOrArray = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Array, Tag("<object>")],
    Discriminator(lambda value: "<text>" if value == "auto" else "<object>"),
]


class ArraySource(Protocol):
    """Where uploaded arrays live. Raises LookupError for one that it does not have."""

    def open(self, file: str, select: str | None) -> tuple[Values, str | None]:
        """The values, which may be read lazily, and the axis names if the file has any."""

    def signal(self, file: str, select: str | None) -> Values | None:
        """The second column of a table whose first column is its axis."""

    def steps(self, file: str, select: str | None) -> list[tuple[float, str] | None]:
        """The size of a sample along each axis, with its unit. Empty if the file states none."""

    def positions(self, file: str, select: str | None) -> tuple[Values, str] | None:
        """Those of a signal's samples, with their unit, if the file lists them."""

    def sparse(self, file: str, select: str | None) -> csr_array | None:
        """The array, if it is stored sparse."""

    def rois(self, file: str, select: str | None) -> list[tuple[str, Values]] | None:
        """The name and the table of each, if it is a file of ImageJ ROIs."""

    def stated(self, file: str, select: str | None) -> Mapping[str, Any]:
        """Any of `name`, `members`, `channels`, `channel_names`, `scan` and `heading`."""


class Arrays:
    """Resolves ARRAYs, naming the request's field in any error."""

    guessed_size = 3
    """Along each axis, for the outline of an array whose size only its computation shows."""

    def __init__(self, source: ArraySource) -> None:
        self._source = source

    def computed(self, compute: Callable[[], _Result], outline: _Result) -> _Result:
        """All numerics of a plan pass through here. `Outlines` skips them, and takes `outline`."""
        return compute()

    def open(self, array: Array, field: str, ndim: int = 0) -> tuple[Values, str | None]:
        """The values in their stored type, and their axis names if known.

        `ndim` is how many axes the values are used with. With 1, a table gives its signal.
        """
        if isinstance(array, InlineArray):
            return array.values(), None
        if ndim == 1 and (signal := self.signal(array, field)) is not None:
            return signal, "X"
        with _naming(array, field):
            values, axes = self._source.open(array.file, array.select)
        values = array.part_of(values, array.axes.upper() if array.axes else axes, field)
        if array.axes is None:
            return values, axes
        if len(array.axes) != values.ndim:
            raise InputError(
                "invalid_axes",
                f"{field}.axes: {array.axes!r} names {len(array.axes)} axes, but the array has "
                f"{values.ndim}. Give one letter per axis.",
            )
        return values, array.axes.upper()

    def signal(self, array: Array, field: str) -> Values | None:
        if isinstance(array, InlineArray) or len(array.axes or "") > 1:
            return None
        with _naming(array, field):
            return self._source.signal(array.file, array.select)

    def grid(self, array: Array, axes: str | None, ndim: int) -> Grid:
        """Of an array that `open` gave with those names and that many axes."""
        if isinstance(array, InlineArray):
            return Grid()
        are_signals = ndim == 1 or axes in ("CX", "IX")
        if are_signals and (listed := self._source.positions(array.file, array.select)):
            positions, unit = listed
            step = float(positions[-1] - positions[0]) / max(1, len(positions) - 1)
            if step and np.isfinite(positions).all():
                return Grid("CX"[-ndim:], [None, Step(step, unit)][-ndim:], positions)
        steps = [step and Step(*step) for step in self._source.steps(array.file, array.select)]
        return Grid(axes or "", steps if len(steps) == ndim else ())

    def sparse(self, array: Array, field: str) -> csr_array | None:
        if isinstance(array, InlineArray):
            return None
        with _naming(array, field):
            return self._source.sparse(array.file, array.select)

    def rois(self, array: FileArray, field: str) -> list[Roi]:
        with _naming(array, field):
            tables = self._source.rois(array.file, array.select)
        if tables is None:
            raise InputError(
                "not_a_roi",
                f"{field}: the file is no ImageJ ROI or ROI set. For a mask, give it as labels.",
            )
        return [Roi.of_table(*table) for table in tables]

    def stated(self, array: Array, field: str) -> Mapping[str, Any]:
        if isinstance(array, InlineArray):
            return {}
        with _naming(array, field):
            return self._source.stated(array.file, array.select)

    def aligned(self, array: Array, field: str) -> Array:
        """For a scan whose file states how the sample moved, the projections with that undone."""
        if not isinstance(array, FileArray) or array.select == "unaligned":
            return array
        name = self.stated(array, field).get("scan", {}).get("aligned")
        return array.model_copy(update={"select": name}) if name else array

    def axis(self, array: Array, field: str) -> Axis:
        """A list of positions. A table gives its axis, not its signal."""
        values = self.open(array, field)[0]
        if not is_vector(values.shape) and self.signal(array, field) is not None:
            listed = self.grid(array, "X", 1).positions
            values = values if listed is None else listed
        if not is_vector(values.shape):
            raise InputError(
                "invalid_axis", f"{field}: it is {shape_text(values.shape)}. Give one list."
            )
        require_finite(positions := as_double(values, field).ravel(), field)
        return Axis(positions, self.stated(array, field).get("heading", ""))

    def finite(
        self, array: Array, field: str, ndim: int = 0, *, allow_complex: bool = False
    ) -> Values:
        """The values in double precision, for an array that may have no gaps."""
        values = as_double(self.open(array, field, ndim)[0], field, allow_complex=allow_complex)
        require_finite(values, field)
        return values

    def grey(self, array: Array, field: str, *, allow_complex: bool = False) -> Values:
        """Like `finite`, for one signal or picture, which may have been saved as RGB."""
        values, axes = self.open(array, field)
        # A tall table that starts with an axis is a signal, not a thin picture.
        if values.ndim == 2 and len(values) > _TALL * values.shape[1]:
            values, axes = self.open(array, field, ndim=1)
        values = as_double(values, field, allow_complex=allow_complex)
        require_finite(values, field)
        if not axes or (channel := max(axes.find("S"), axes.find("C"))) < 0:
            return values
        # The fourth of four, or the second of two, is transparency.
        colours = np.moveaxis(values, channel, 0)[: 3 if values.shape[channel] > 2 else 1]
        if (colours != colours[0]).any() or (axes[channel] == "C" and values.shape[channel] > 1):
            raise InputError(
                "several_channels",
                f"{field}: it has several channels (axes {axes}). Give a grey one, or "
                'add "axes": "ZYX" if they are planes of a volume.',
            )
        return np.asarray(colours[0])


def as_double(values: Values, field: str, *, allow_complex: bool = False) -> Values:
    if not allow_complex:
        require_real(values, field)
    return np.array(values, dtype=np.complex128 if np.iscomplexobj(values) else np.float64)


def require_real(values: Values, field: str) -> None:
    if np.iscomplexobj(values):
        raise InputError(
            "complex_values",
            f"{field}: the values are complex, but real ones are needed here. "
            "Send the real part or the magnitude.",
        )


def require_finite(values: Values, field: str) -> None:
    if values.dtype.kind not in "fc":
        return
    # In pieces, because a mapped array may be larger than the memory.
    pieces = np.nditer(values, ["external_loop", "buffered", "zerosize_ok"], buffersize=1 << 20)
    if gaps := sum(int(np.count_nonzero(~np.isfinite(piece))) for piece in pieces):
        raise InputError(
            "not_finite",
            f"{field}: {gaps} of its {values.size} values are NaN or infinite. Only a "
            "measurement may have gaps; replace them.",
        )


@contextmanager
def _naming(array: FileArray, field: str) -> Iterator[None]:
    if not array.file:
        raise NotStatedError(
            "invalid_request",
            f"{field}.file: it is missing. Only an operator may leave it out, and only for a "
            "measurement that is a file.",
        )
    try:
        yield
    except LookupError as error:
        raise InputError(getattr(error, "code", "unknown_file"), f"{field}: {error}") from error
