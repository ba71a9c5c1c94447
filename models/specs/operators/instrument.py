"""An operator spec with its arrays loaded and checked."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

from models.specs.arrays import Values
from models.specs.base import Notice, Shape
from models.specs.layout import Layout, find_layout
from models.specs.outcome import Along


@dataclass(frozen=True, eq=False)
class Instrument(ABC):
    """The geometry of one slice. "Result" is what a user gets back, or gives as a truth."""

    notices: tuple[Notice, ...] = field(default=(), kw_only=True)

    aligned: ClassVar[bool] = True
    """Whether a result's axes are those of the measurement, so that it keeps its layout."""

    @property
    @abstractmethod
    def data_ndim(self) -> int: ...

    @property
    def result_ndim(self) -> int:
        return self.data_ndim

    @property
    def is_complex(self) -> bool:
        return False

    @property
    def figures(self) -> dict[str, float]:
        """What it found out from the measurement, for the job's summary."""
        return {}

    def normalized(self) -> tuple[Self, float]:
        """An instrument whose numbers are near 1, and the gain that makes it this one."""
        return self, 1.0

    def resembles(self, other: Self) -> bool:
        """Whether a model that was trained for the other one suits this one."""
        return True

    def for_array(self, shape: Shape) -> Self:
        """This instrument, with whatever its spec left to the shape of the data."""
        return self

    def for_measurement(self, values: Values, layout: Layout) -> Self:
        """This instrument, checked against a whole recording. It reads none of a large one."""
        return self

    def for_truth(self, layout: Layout) -> Self:
        """This instrument, ready to simulate from truths of that layout."""
        return self

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        """How to slice a measurement. Raises InputError if it does not fit."""
        return find_layout(shape, axes, self.data_ndim, field)

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        """How to slice a truth. Raises InputError if it does not fit."""
        return find_layout(shape, axes, self.result_ndim, field)

    def result_shape(self, data_shape: Shape) -> Shape:
        return data_shape

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        """The size of the measurement that a truth fully determines."""
        return truth_shape

    def prepare(self, recorded: Values, index: int) -> Values:
        """Slice number `index` as the g of g = H f + ε, with NaN where nothing was measured."""
        return recorded

    def record(self, signal: Values, index: int) -> Values:
        """What the instrument writes down for g: the reverse of `prepare`."""
        return signal

    def result_grid(self) -> tuple[Along | None, ...]:
        """Where a result's axes lie on those of a measured slice."""
        return tuple(Along(axis) if self.aligned else None for axis in range(self.result_ndim))

    def simulated_grid(self) -> tuple[Along | None, ...]:
        """Where a simulated measurement's axes lie on those of its truth."""
        return tuple(Along(axis) if self.aligned else None for axis in range(self.data_ndim))
