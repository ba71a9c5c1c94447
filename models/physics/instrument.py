"""The geometry of a measurement: all that is known of H without building it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from models.common.errors import InputError, Notice
from models.common.grid import Grid
from models.common.layout import Layout, find_layout
from models.common.shapes import Margins, Shape, Values, Window, widened
from models.physics.cost import Cost
from models.physics.fault import Alternative, Fault
from models.physics.folding import Folding
from models.physics.recording import Recording
from models.physics.result_grid import ResultGrid

NOT_STORED = {"stored": False}
"""The metadata of a field that belongs to one request, and so stays out of a saved model."""


class Scan(NamedTuple):
    """A measurement whose first axis is the view, each seen by the same detector cells."""

    angles: Values
    axis_cell: float
    clean: bool | None
    """Whether the faults of a scan are to be allowed for. None leaves it to the noise."""
    fan_cells: float | None = None
    """From a fan's source to its detector."""
    cell_axis: int = -1


@dataclass(frozen=True, eq=False)
class Findings:
    """What an instrument has found out, from its own arrays or from a measurement."""

    figures: dict[str, float] = field(default_factory=dict)
    """For the job's summary."""
    arrays: dict[str, Values] = field(default_factory=dict)
    """For its results, with the scene's axes and spacing."""
    data_arrays: dict[str, Values] = field(default_factory=dict)
    """The same in the shape of a measured slice."""
    has_baseline: bool = False
    """Whether the measurement plainly lies on a constant that is no part of H f."""
    level_std: float = 0.0
    """Of the scene's mean level, from what lies beyond even the margins."""


@dataclass(frozen=True, eq=False)
class Instrument(ABC):
    """Only `data_ndim` has no default. The others suit one that keeps the scene's shape.

    "Result" is what a user gets back, or gives as a truth. The "unknown" is that and its margins.
    """

    notices: tuple[Notice, ...] = field(default=(), kw_only=True, metadata=NOT_STORED)
    declared: tuple[Fault, ...] = field(default=(), kw_only=True, metadata=NOT_STORED)
    """The uncertain parameters of a user's own forward model."""

    scene_is_isolated = False
    """Whether the scene is an object in empty space, rather than part of a wider one."""
    centroid_name = ""
    """Set if the scene is a distribution of a few peaks over a logarithmic axis."""

    @property
    @abstractmethod
    def data_ndim(self) -> int: ...

    @property
    def result_ndim(self) -> int:
        return self.data_ndim

    @property
    def is_complex(self) -> bool:
        """Of the scene."""
        return False

    @property
    def data_is_complex(self) -> bool:
        return self.is_complex

    @property
    def is_nonnegative(self) -> bool:
        """Whether the scene is so unless the request's prior says otherwise."""
        return False

    @property
    def margins(self) -> Margins:
        return ((0, 0),) * self.result_ndim

    @property
    def grid(self) -> ResultGrid:
        return ResultGrid()

    @property
    def recording(self) -> Recording:
        """That of one slice."""
        return Recording()

    @property
    def folding(self) -> Folding:
        return Folding()

    @property
    def findings(self) -> Findings:
        return Findings()

    @property
    def kernel(self) -> Values | None:
        """The response to a point, if it is a blur. If that varies, it is the sharpest."""
        return None

    @property
    def varies_over(self) -> Shape:
        """The size of the field, if a blur differs from place to place in it."""
        return ()

    @cached_property
    def normal_form(self) -> tuple["Instrument", float]:
        """An instrument whose numbers are near 1, and the gain that makes it this one."""
        return self._normalized()

    def _normalized(self) -> tuple["Instrument", float]:
        return self, 1.0

    def warned(self, code: str, message: str) -> Self:
        return replace(self, notices=(*self.notices, Notice(code, message)))

    def resembles(self, other: Self) -> bool | None:
        """Whether a model for the other one suits this one. None if an outline cannot tell."""
        return True

    # Shapes. Those that take a `field` raise InputError if the array does not fit.

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return find_layout(shape, axes, self.data_ndim, field)

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return find_layout(shape, axes, self.result_ndim, field)

    def result_shape(self, data_shape: Shape) -> Shape:
        return tuple(size * self.grid.stride for size in data_shape)

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        """The size of the measurement that a truth fully determines."""
        return truth_shape

    def synthetic_shape(self, side: int) -> Shape:
        """Of a made-up scene: about `side` along each axis, unless the instrument fixes it."""
        return (side,) * self.result_ndim

    def costs(self, data_shape: Shape) -> list[Cost]:
        """Those of one slice that the sizes of its data and its result do not show."""
        return []

    # What the spec left open is settled by these, from the whole array down to one slice.

    def for_array(self, shape: Shape) -> "Instrument":
        """With its number of axes."""
        return self

    def for_grid(self, grid: Grid, *, of_truth: bool) -> "Instrument":
        """With its arrays on the grid of a slice of the measurement, or of a truth."""
        return self

    def for_measurement(self, values: Values, layout: Layout) -> "Instrument":
        """Checked against a whole recording, and with its sizes. It reads little of that."""
        return self

    def fitted_to(self, values: Values, layout: Layout) -> "Instrument":
        """Then with what it has to find in that recording, such as an axis or a flat field."""
        return self

    def for_truth(self, layout: Layout) -> "Instrument":
        """Ready to simulate from truths of that layout."""
        return self

    def for_slice(self, index: int) -> "Instrument":
        return self

    def for_data(self, data: Values) -> "Instrument":
        """With what it finds in one prepared slice."""
        return self

    def for_whole_sample(self, data: Values) -> "Instrument":
        """With margins for what one cleaned slice shows to lie outside the result."""
        return self

    def for_any_recording(self, given: "Instrument") -> "Instrument":
        """Without what it found in one recording. `given` is as the request had it."""
        return self

    @property
    def blocks(self) -> tuple["Instrument", ...]:
        """The instruments of its slices, where they differ."""
        return (self,)

    def map_blocks(self, change: Callable[["Instrument"], "Instrument"]) -> "Instrument":
        return change(self)

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        """Those that may have spoiled a slice, or its part from `origin` on. NaN is a gap."""
        return []

    def misreadings(self, data: Values) -> Iterable[Alternative]:
        """What to try on a slice that fits badly."""
        return ()

    @property
    def one_std_off(self) -> tuple["Instrument", ...]:
        """For each of its uncertain parameters, itself with that one off by its std."""
        return ()

    @property
    def recording_field(self) -> str | None:
        """A field of the request that acts on the recording itself, not through H."""
        return None

    def scan(self, data_shape: Shape) -> Scan | None:
        return None

    def without_flat_field(self) -> "Instrument":
        return self

    # Parts of a slice.

    @property
    def halo(self) -> tuple[float, ...] | None:
        """How many samples around a tile bear on it. None if a slice must be taken whole."""
        return None

    @property
    def wraps(self) -> bool:
        """Whether opposite edges of the scene are neighbours."""
        return False

    def for_tile(self, window: Window, whole: Shape) -> tuple["Instrument", Window]:
        """For that window of a slice, with the part of the window that it explains."""
        return self, ()

    def for_crop(self, origin: Shape = ()) -> "Instrument":
        """For the part of a measurement from `origin` on, beyond which the scene goes on."""
        return self


def size_needed(field: str) -> InputError:
    return InputError(
        "size_needed",
        f"operator.{field}: a synthetic training has no data to tell the size of a scene. "
        f"Give the whole {field}.",
    )


def training_shape(instrument: Instrument, truth_shape: Shape, field: str) -> Shape:
    """`simulated_shape` for a training, whose truths may also lack their margins."""
    with suppress(InputError):
        return instrument.simulated_shape(widened(truth_shape, instrument.margins), field)
    return instrument.simulated_shape(truth_shape, field)
