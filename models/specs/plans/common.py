"""What the plans share."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from models.specs.arrays import Array, Arrays, Values, require_real
from models.specs.base import InputError, widened
from models.specs.layout import Layout
from models.specs.noise import Noise, PoissonNoise
from models.specs.operators.instrument import Instrument
from models.specs.outcome import Along, Output
from models.specs.priors import Prior

# Larger arrays are checked slice by slice by the worker, so that submitting stays quick.
QUICK_CHECK_VALUES = 1 << 24


@dataclass(frozen=True, eq=False)
class SlicedArray:
    """An input array, seen as slices for an instrument."""

    values: Values
    axes: str | None
    layout: Layout
    instrument: Instrument

    def __getitem__(self, index: int) -> Values:
        return self.layout.take(self.values, index)

    def output(self, values: Values, layout: Layout, grid: tuple[Along | None, ...]) -> Output:
        """An array that was computed from this stack, with where its axes lie on it."""
        stack_axes = iter(self.layout.stack_axes)
        on_core = (
            Along(self.layout.core[along.axis], along.step, along.start) if along else None
            for along in grid
        )
        along = tuple(
            next(on_core) if axis in layout.core else Along(next(stack_axes))
            for axis in range(len(layout.shape))
        )
        same_axes = self.instrument.aligned or (layout == self.layout and all(grid))
        return Output(values, (self.axes or "") if same_axes else "", along)


def refuse_complex_counts(
    instrument: Instrument, noise: Noise | None, field: str = "noise"
) -> None:
    if instrument.data_is_complex and isinstance(noise, PoissonNoise):
        raise InputError(
            "conflicting_fields", f"{field}: complex samples are not counts. Use gaussian noise."
        )


def refuse_complex_bounds(prior: Prior | None) -> None:
    if prior and prior.limits.are_set:
        raise InputError(
            "conflicting_fields",
            f"prior.{'bounds' if prior.bounds else 'nonnegative'}: the unknown is complex, so it "
            "has no sign. Leave it out.",
        )


def open_measurement(
    array: Array, instrument: Instrument, arrays: Arrays, field: str
) -> SlicedArray:
    values, axes, instrument = _open(array, instrument, instrument.data_ndim, arrays, field)
    if not instrument.data_is_complex:
        require_real(values, field)
    if values.size <= QUICK_CHECK_VALUES and not np.isfinite(values).any():
        raise InputError(
            "nothing_measured", f"{field}: every value is NaN or infinite, so nothing is measured."
        )
    core = instrument.data_layout(values.shape, axes, field).core
    instrument = instrument.for_grid(
        arrays.grid(array, axes, values.ndim).along(core), of_truth=False
    )
    layout = instrument.data_layout(values.shape, axes, field)
    return SlicedArray(values, axes, layout, instrument.for_measurement(values, layout))


def open_truth(
    array: Array, instrument: Instrument, arrays: Arrays, field: str, *, training: bool = False
) -> SlicedArray:
    """The truths of a `training` may lack their margins."""
    values, axes, instrument = _open(array, instrument, instrument.result_ndim, arrays, field)
    if not instrument.is_complex:
        require_real(values, field)
    layout = instrument.truth_layout(values.shape, axes, field)
    grid = arrays.grid(array, axes, values.ndim).along(layout.core)
    instrument = instrument.for_grid(grid, of_truth=True)
    if training:
        whole = layout.resized(widened(layout.slice_shape, instrument.margins), in_place=True)
        with suppress(InputError):
            return SlicedArray(values, axes, layout, instrument.for_truth(whole))
    return SlicedArray(values, axes, layout, instrument.for_truth(layout))


def _open(
    array: Array, instrument: Instrument, ndim: int, arrays: Arrays, field: str
) -> tuple[Values, str | None, Instrument]:
    if (signal := arrays.signal(array, field)) is not None:
        ndim = min(ndim, instrument.for_array(signal.shape).data_ndim)
    values, axes = arrays.open(array, field, ndim)
    return values, axes, instrument.for_array(values.shape)
