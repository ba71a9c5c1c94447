"""The geometry of a measurement: all that is known of H without building it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from models.common.errors import InputError, Notice
from models.common.grid import Axis, Grid
from models.common.layout import Layout, find_layout
from models.common.outcome import Along, ResultSpacing
from models.common.shapes import Margins, Shape, Values, Window, widened

BYTES_PER_UNKNOWN = 64
"""The least that a solver holds."""
_ENTRIES_PER_VALUE = 8  # A matrix product is that much faster than a solver's other steps.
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


class Cost(NamedTuple):
    fields: str
    """Those of the request that drive it."""
    per_pass: float = 0
    """Values that one application of H works on."""
    once: float = 0
    """The same for all that comes before the first."""
    memory: float = 0
    """In bytes."""

    def work(self, passes: int) -> float:
        return self.once + self.per_pass * passes

    @classmethod
    def of_unknowns(cls, fields: str, count: float) -> "Cost":
        return cls(fields, per_pass=count, memory=count * BYTES_PER_UNKNOWN)

    @classmethod
    def of_matrix(cls, fields: str, entries: float) -> "Cost":
        """It is held in double precision, and once more for the solver."""
        return cls(fields, per_pass=entries / _ENTRIES_PER_VALUE, once=entries, memory=12 * entries)


@dataclass(frozen=True, eq=False)
class Instrument(ABC):
    """Only `data_ndim` has no default. The others suit one that keeps the scene's shape.

    "Result" is what a user gets back, or gives as a truth. The "unknown" is that and its margins.
    """

    notices: tuple[Notice, ...] = field(default=(), kw_only=True, metadata=NOT_STORED)

    aligned = True
    """Whether a result's axes are those of the measurement, so that it keeps its layout."""
    scene_is_isolated = False
    """Whether the scene is an object in empty space, rather than part of a wider one."""
    is_folded = False
    """Whether the scene is symmetric, and only the part that determines it is solved for."""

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
    def has_baseline(self) -> bool:
        """Whether the measurement plainly lies on a constant that is no part of H f."""
        return False

    @property
    def margins(self) -> Margins:
        return ((0, 0),) * self.result_ndim

    @property
    def stride(self) -> int:
        """Pixels of the result for each sample, along each axis of an aligned instrument."""
        return 1

    @property
    def kernel(self) -> Values | None:
        """The response to a point, if that is the same everywhere."""
        return None

    def normalized(self) -> tuple["Instrument", float]:
        """An instrument whose numbers are near 1, and the gain that makes it this one."""
        return self, 1.0

    @cached_property
    def normal_form(self) -> tuple["Instrument", float]:
        """`normalized`, made once."""
        return self.normalized()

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
        return tuple(size * self.stride for size in data_shape)

    def unknown_shape(self, data_shape: Shape) -> Shape:
        return widened(self.result_shape(data_shape), self.margins)

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        """The size of the measurement that a truth fully determines."""
        return truth_shape

    def training_shape(self, truth_shape: Shape, field: str) -> Shape:
        """The same for a training, whose truths may also lack their margins."""
        with suppress(InputError):
            return self.simulated_shape(widened(truth_shape, self.margins), field)
        return self.simulated_shape(truth_shape, field)

    def synthetic_shape(self, side: int) -> Shape:
        """Of a made-up scene: about `side` along each axis, unless the instrument fixes it."""
        return (side,) * self.result_ndim

    def costs(self, data_shape: Shape) -> list[Cost]:
        """Those of one slice that the sizes of its data and its result do not show."""
        return []

    def result_grid(self) -> tuple[Along | None, ...]:
        """Where a result's axes lie on those of a measured slice."""
        axes = range(self.result_ndim)
        return tuple(Along(axis, 1 / self.stride) if self.aligned else None for axis in axes)

    def simulated_grid(self) -> tuple[Along | None, ...]:
        """Where a simulated measurement's axes lie on those of its truth."""
        if not self.aligned:
            return (None,) * self.data_ndim
        return tuple(Along(axis, self.stride, pair[0]) for axis, pair in enumerate(self.margins))

    @property
    def result_spacing(self) -> ResultSpacing | None:
        return None

    @property
    def result_axis(self) -> Axis | None:
        """What the elements of a 1-D result stand for."""
        return None

    # A folded scene is unfolded for the results, and a truth is folded as it is read.

    def unfolded_shape(self, folded: Shape) -> Shape:
        return folded

    def folded_shape(self, unfolded: Shape) -> Shape:
        return unfolded

    def unfolded(self, scenes: Values) -> Values:
        """They may have leading axes."""
        return scenes

    def folded(self, scene: Values) -> Values:
        return scene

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

    @property
    def level_std(self) -> float:
        """The doubt in the scene's mean level, from what lies beyond even the margins."""
        return 0.0

    def for_any_recording(self, given: "Instrument") -> "Instrument":
        """Without what it found in one recording. `given` is as the request had it."""
        return self

    @property
    def blocks(self) -> tuple["Instrument", ...]:
        """The instruments of its slices, where they differ."""
        return (self,)

    def map_blocks(self, change: Callable[["Instrument"], "Instrument"]) -> "Instrument":
        return change(self)

    @property
    def one_std_off(self) -> tuple["Instrument", ...]:
        """For each of its uncertain parameters, itself with that one off by its std."""
        return ()

    @property
    def figures(self) -> dict[str, float]:
        """What it found out from the measurement, for the job's summary."""
        return {}

    @property
    def found_arrays(self) -> dict[str, Values]:
        """The same for the job's results, in the shape of a measured slice."""
        return {}

    @property
    def own_arrays(self) -> dict[str, Values]:
        """Results that describe the instrument, with the scene's axes and spacing."""
        return {}

    # The recording of one slice.

    def sampled_shape(self, recorded: Shape) -> Shape:
        return recorded

    def sampled(self, recorded: Values) -> Values:
        """Without the frames that are no data, and binned. All else sees only these samples."""
        return recorded

    def prepare(self, recorded: Values) -> Values:
        """The g of g = H f + ε, with NaN where nothing was measured."""
        return recorded

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        """The reverse of `prepare`. `count` turns light into a detector's readings."""
        return count(signal)

    @property
    def recording_field(self) -> str | None:
        """A field of the request that acts on the recording itself, not through H."""
        return None

    @property
    def open_beam(self) -> Values | None:
        """The counts with no object, if it records raw transmission."""
        return None

    def scan(self, data_shape: Shape) -> Scan | None:
        return None

    def zero_frequency(self, data_shape: Shape) -> Shape | None:
        """Its index along the last axes, if those are k-space on a grid."""
        return None

    def without_flat_field(self) -> "Instrument":
        return self

    def background_samples(self, data: Values) -> Values | None:
        """Those that hold little but noise, if it knows where they are."""
        return None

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

    def for_crop(self) -> "Instrument":
        """For any part of a measurement, beyond which the scene goes on."""
        return self


def size_needed(field: str) -> InputError:
    return InputError(
        "size_needed",
        f"operator.{field}: a synthetic training has no data to tell the size of a scene. "
        f"Give the whole {field}.",
    )
