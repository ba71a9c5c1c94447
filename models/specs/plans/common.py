"""What the plans share."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.outcome import Along, Output
from models.common.shapes import Values, widened
from models.physics.instrument import Instrument
from models.specs.arrays import Array, Arrays, require_real
from models.specs.noise import Noise, PoissonNoise
from models.specs.priors import InversionPrior

# Larger arrays are checked slice by slice by the worker, so that submitting stays quick.
QUICK_CHECK_VALUES = 1 << 24


@dataclass(frozen=True, eq=False)
class SlicedArray:
    """An input array, seen as slices for an instrument."""

    values: Values
    axes: str | None
    stored: Layout
    """That of `values`."""
    instrument: Instrument
    is_truth: bool = False

    @cached_property
    def layout(self) -> Layout:
        """That of the slices as they are used: a measurement's samples, or a folded truth."""
        folding, recording = self.instrument.folding, self.instrument.recording
        resize = folding.folded_shape if self.is_truth else recording.sampled_shape
        return self.stored.resized(resize(self.stored.slice_shape), in_place=True)

    def __getitem__(self, index: int) -> Values:
        values = self.stored.take(self.values, index)
        if self.layout == self.stored:
            return values
        instrument = self.instrument.for_slice(index)
        return (instrument.folding.folded if self.is_truth else instrument.recording.sampled)(
            values
        )

    def planned_slice(self, index: int, arrays: Arrays) -> Values:
        """For a plan that keeps it. An outline does not bin or fold it."""
        if self.layout == self.stored:
            return self[index]
        return arrays.computed(lambda: self[index], np.broadcast_to(0.0, self.layout.slice_shape))

    @property
    def sampled_grid(self) -> tuple[Along | None, ...]:
        """Where the axes of a used slice lie on those of a stored one, if they are the same."""
        sizes = zip(self.layout.slice_shape, self.stored.slice_shape, strict=True)
        return tuple(Along(axis) if a == b else None for axis, (a, b) in enumerate(sizes))

    def describing_outputs(self, fitted: Mapping[str, Values] | None = None) -> dict[str, Output]:
        """The results that come from the instrument alone, with those that were `fitted`."""
        instrument, core, outputs = self.instrument, self.layout.core, {}
        grid = tuple(
            along and Along(core[along.axis], 1.0 if self.is_truth else along.step)
            for along in instrument.grid.along_data(instrument.result_ndim)
        )
        for name, values in {**instrument.findings.arrays, **(fitted or {})}.items():
            on_grid = grid if len(grid) == values.ndim - (len(instrument.blocks) > 1) else ()
            along = (None,) * (values.ndim - len(on_grid)) + on_grid
            names = "".join(self.axes[one.axis] for one in on_grid if one) if self.axes else ""
            names = names if set(names) <= set("ZYX") and len(names) == len(grid) else ""
            axes = "C" * (len(instrument.blocks) > 1) + (names or "ZYX"[-len(grid) :])
            outputs[name] = Output(values.astype(np.float32), axes[: values.ndim], along)
        if axis := instrument.grid.axis:
            outputs["axis"] = Output(axis.positions, "", (None,))
        return outputs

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
        same_axes = self.instrument.grid.aligned or (layout == self.stored and all(grid))
        return Output(values, (self.axes or "") if same_axes else "", along)


def refuse_complex_counts(
    instrument: Instrument, noise: Noise | None, field: str = "noise"
) -> None:
    if not instrument.data_is_complex or noise is None:
        return
    if isinstance(noise, PoissonNoise):
        raise InputError(
            "conflicting_fields", f"{field}: complex samples are not counts. Use gaussian noise."
        )
    for name in ("saturation", "correlation"):
        if getattr(noise, name, None) is not None:
            raise InputError(
                "conflicting_fields", f"{field}.{name}: it is for real samples. Leave it out."
            )


def refuse_complex_bounds(prior: InversionPrior | None) -> None:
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
    checked = instrument.for_measurement(values, layout)
    fitted = arrays.computed(partial(checked.fitted_to, values, layout), checked)
    return SlicedArray(values, axes, layout, fitted)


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
            return SlicedArray(values, axes, layout, instrument.for_truth(whole), True)
    return SlicedArray(values, axes, layout, instrument.for_truth(layout), True)


def _open(
    array: Array, instrument: Instrument, ndim: int, arrays: Arrays, field: str
) -> tuple[Values, str | None, Instrument]:
    if (signal := arrays.signal(array, field)) is not None:
        ndim = min(ndim, instrument.for_array(signal.shape).data_ndim)
    values, axes = arrays.open(arrays.aligned(array, field), field, ndim)
    # Several columns of a table are signals, not a picture.
    return values, axes, instrument.for_array(values.shape[1:] if axes == "CX" else values.shape)
