"""What a reader returns: arrays that are declared from headers, and decoded only later."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from store.formats.acquisition import Channel, Scan
from store.formats.units import spelled

Values = NDArray[Any]
BLOCK_BYTES = 2 << 20


class Spacing(TypedDict):
    """Sample i of an axis lies at start + step · i."""

    step: float
    unit: str
    start: NotRequired[float]


def spacing(step: Any, unit: str, start: float = 0.0) -> Spacing | None:
    """The spacing, unless the file left it out or filled it with nonsense."""
    try:
        step = float(step)
    except (TypeError, ValueError):
        return None
    if not (math.isfinite(step) and step > 0 and math.isfinite(start)):
        return None
    unit = spelled(unit)
    return Spacing(step=step, unit=unit, start=start) if start else Spacing(step=step, unit=unit)


@dataclass(frozen=True)
class SparseParts:
    """Compressed columns, as MATLAB and SciPy keep them."""

    data: Values
    indices: Values
    indptr: Values


class SlicePlace(NamedTuple):
    """Where a slice lies in the scanner, in mm, and what tells it from others that lie there."""

    corner: tuple[float, ...]
    normal: tuple[float, ...]
    series: str
    contrast: tuple[str, ...]
    """Such as "echo 2"."""
    moment: tuple[float, ...]
    """Sorts slices in the order that they were taken."""

    @property
    def depth(self) -> float:
        return sum(along * at for along, at in zip(self.normal, self.corner, strict=True))


@dataclass
class Array:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[], Iterable[Values]]
    """Decodes the values in pieces of any shape that, laid end to end, are in `order`."""
    axes: str = ""
    """One letter per axis where the file names them: X, Y, Z, T, C (channel), S (colour)."""
    spacings: Sequence[Spacing | None] = ()
    order: Literal["C", "F"] = "C"
    unit: str = ""
    aliases: list[str] = field(default_factory=list)
    columns: list[str] | None = None
    """Set for a table. A column with no heading has an empty name."""
    members: list[str] | None = None
    """Set for a stack of files: the name of each."""
    positions: str = ""
    """The array of the same file that holds a signal's axis."""
    sparse: SparseParts | None = None
    preferred: bool = False
    """The one to take when none is selected, whatever else the file holds."""
    channels: Sequence[Channel] = ()
    """One for each channel, or none at all."""
    scan: Scan = field(default_factory=Scan)
    place: SlicePlace | None = None
    """Set for a lone slice of a scan."""
    volumes: dict[str, tuple[range, Spacing | None]] = field(default_factory=dict)
    """Stretches of the first axis that can be selected by name, each with its slice spacing."""
    parts: Sequence[str] = ()
    """A name for each picture or volume along its leading axes T and C."""
    padded: bool = False
    """Its NaNs are the padding around a scanner's field of view."""
    no_signal: str = ""
    """For a table that has lost its signal with the columns that hold no numbers: their names."""

    @classmethod
    def of(cls, name: str, values: Values, axes: str = "", **details: Any) -> "Array":
        """An array that is decoded already."""
        return cls(name, values.shape, values.dtype, lambda: slabs(values), axes, **details)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        if self.sparse:
            return self.sparse.data.nbytes + self.sparse.indices.nbytes + self.sparse.indptr.nbytes
        return self.size * self.dtype.itemsize

    @property
    def holds_numbers(self) -> bool:
        return self.dtype.kind in "biufc" and self.size > 0

    def load(self) -> Values:
        flat = np.concatenate([np.ravel(block) for block in self.blocks()])
        return flat.reshape(self.shape, order=self.order)


def slabs(values: Any, multiple: int = 1) -> Iterator[Values]:
    """Anything that slices like an array, a few megabytes at a time along its first axis."""
    shape, itemsize = values.shape, values.dtype.itemsize
    if not shape:
        yield np.asarray(values[()])
        return
    rows = BLOCK_BYTES // max(1, math.prod(shape[1:]) * itemsize)
    rows = max(1, rows // multiple) * multiple
    for start in range(0, shape[0], rows):
        yield np.asarray(values[start : start + rows])


def raw_blocks(stream: IO[bytes], offset: int, dtype: np.dtype[Any], size: int) -> Iterator[Values]:
    """`size` values that lie uncompressed in a stream. Mapping them would count as memory."""
    stream.seek(offset)
    total = size * dtype.itemsize
    step = BLOCK_BYTES // dtype.itemsize * dtype.itemsize
    for done in range(0, total, step):
        block = stream.read(wanted := min(step, total - done))
        if len(block) < wanted:
            raise cut_short(done + len(block), total)
        yield np.frombuffer(block, dtype)


def cut_short(present: int, declared: int) -> ValueError:
    return ValueError(
        f"it is cut short, with {max(present, 0):,} of {declared:,} bytes of data. Copy it again"
    )
