"""The problem of one slice of a plan, or of a window of one. Nothing else is read."""

from collections.abc import Sequence

import numpy as np

from models.estimators.problem import DataTerm, Problem
from models.noise.model import NoiseModel, common_noise, noise_model
from models.specs.arrays import Values
from models.specs.base import InputError, Window
from models.specs.operators.instrument import Instrument
from models.specs.plans.inversion import InversionPlan, PlannedMeasurement


def read_problem(
    plan: InversionPlan,
    index: int,
    window: Window = (),
    tile: int = 0,
    noises: Sequence[NoiseModel] = (),
) -> Problem:
    """`window` is on the data, and wraps around past the edges.

    `noises` are those of other windows, whose median then replaces an estimate in this one.
    """
    terms = []
    for number, planned in enumerate(plan.measurements):
        instrument, data, stds = read_data(planned, index, window)
        if not np.isfinite(data).any():
            field = f"also[{number - 1}].measurement" if number else "measurement"
            where = f"slice {index}" if planned.array.layout.count > 1 else "it"
            raise InputError("nothing_measured", f"{field}: {where} holds no measured sample.")
        instrument = instrument.for_data(data)
        if stds is None:
            found = noise_model(data, common_noise(noises) if noises else planned.noise, instrument)
        else:
            found = NoiseModel(stds)
        terms.append(DataTerm(instrument, data - found.offset if found.offset else data, found))
    fold = terms[0].instrument.folded
    prior_mean, reference = (
        None
        if values is None
        else _cut(fold(plan.result_layout.take(values, index)), on_result(plan, window))
        for values in (plan.prior_mean, plan.reference)
    )
    seed = int(np.random.SeedSequence([plan.request.seed, index, tile]).generate_state(1)[0])
    return Problem(terms, plan.bounds, prior_mean, reference, seed)


def read_data(
    planned: PlannedMeasurement, index: int, window: Window
) -> tuple[Instrument, Values, Values | None]:
    """With NaN for gaps, and the noise's std if that was given."""
    array, stds = planned.array, None
    instrument, explained = array.instrument.for_slice(index), window[:0]
    if window:
        instrument, explained = instrument.for_tile(window, array.layout.slice_shape)
    recorded = _cut(array[index], window)
    data = instrument.prepare(recorded.astype(complex if instrument.data_is_complex else float))
    measured = np.zeros(data.shape, bool)
    measured[explained] = np.isfinite(data[explained])
    if planned.noise_stds is not None:
        stds = _cut(array.layout.take(planned.noise_stds, index), window)
        # One number for the slice stays one, which spares the estimators many passes.
        stds = (stds if any(stds.strides) else stds.flat[:1].reshape(())).astype(np.float64)
        measured &= np.isfinite(stds)
    return instrument, data if measured.all() else np.where(measured, data, np.nan), stds


def on_result(plan: InversionPlan, window: Window) -> Window:
    stride = plan.measurement.instrument.stride
    return tuple(slice(w.start * stride, w.stop * stride, w.step) for w in window)


def _cut(values: Values, window: Window) -> Values:
    if all(w.start >= 0 and w.stop <= n for w, n in zip(window, values.shape, strict=False)):
        return values[window]
    places = (np.arange(w.start, w.stop) % n for w, n in zip(window, values.shape, strict=True))
    return np.asarray(values[np.ix_(*places)])
