"""One measurement of a slice as a data term: read, screened, and with its noise and nuisances."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from models.common.errors import InputError, Notice
from models.common.shapes import Shape, Values, Window
from models.estimators.problem import DataTerm
from models.noise.automatic import estimated_noise
from models.noise.baseline import find_baseline
from models.noise.model import NoiseModel, common_noise, correlated
from models.noise.nuisance import Nuisance
from models.noise.robust import rough_std
from models.noise.scans import scan_faults
from models.noise.screening import screen
from models.physics.instrument import Instrument
from models.physics.points import point_pictures
from models.specs.plans.inversion import InversionPlan, PlannedMeasurement

_OVERVIEW_VALUES = 1 << 18


class Reading(NamedTuple):
    instrument: Instrument
    data: Values
    """With NaN for gaps."""
    stds: Values | None
    """Of the noise, if they were given."""
    recorded: Values


def read_term(
    plan: InversionPlan,
    number: int,
    index: int,
    window: Window,
    noises: Sequence[NoiseModel],
    instrument: Instrument | None = None,
) -> DataTerm:
    planned = plan.measurements[number]
    reading = read_data(planned, index, window)
    reading = reading._replace(instrument=instrument or reading.instrument)
    if not np.isfinite(reading.data).any():
        field = f"also[{number - 1}].measurement" if number else "measurement"
        where = f"slice {index + 1}" if planned.array.layout.count > 1 else "it"
        raise InputError("nothing_measured", f"{field}: {where} holds no measured sample.")
    term = _screened(planned, reading, noises)
    if scan := term.instrument.scan(term.data.shape):
        if planned.search.cleans_scans if scan.clean is None else scan.clean:
            term = _without_nuisances(term, *scan_faults(term.data, term.noise.stds, scan))
        if len(plan.measurements) == 1:
            term = replace(term, instrument=term.instrument.for_whole_sample(term.data))
            gained = term.instrument.notices[len(reading.instrument.notices) :]
            term = replace(term, notices=(*term.notices, *gained))
    if not number and plan.request.baseline in ("constant", "smooth"):
        term = _without_nuisances(term, [_baseline(plan, term, index, window)], [])
    return replace(term, screened_for=partial(read_term, plan, number, index, window, noises))


def read_data(planned: PlannedMeasurement, index: int, window: Window) -> Reading:
    array, stds = planned.array, None
    instrument, explained = array.instrument.for_slice(index), window[:0]
    if window:
        instrument, explained = instrument.for_tile(window, array.layout.slice_shape)
    recorded = cut(array[index], window)
    data = instrument.recording.prepare(
        recorded.astype(complex if instrument.data_is_complex else float)
    )
    measured = np.zeros(data.shape, bool)
    measured[explained] = np.isfinite(data[explained])
    if planned.noise_stds is not None:
        stds = cut(array.layout.take(planned.noise_stds, index), window)
        # One number for the slice stays one, which spares the estimators many passes.
        stds = (stds if any(stds.strides) else stds.flat[:1].reshape(())).astype(np.float64)
        measured &= np.isfinite(stds)
    data = data if measured.all() else np.where(measured, data, np.nan)
    return Reading(instrument, data, stds, recorded)


def cut(values: Values, window: Window) -> Values:
    """The window wraps around past the edges."""
    if all(w.start >= 0 and w.stop <= n for w, n in zip(window, values.shape, strict=False)):
        return values[window]
    places = (np.arange(w.start, w.stop) % n for w, n in zip(window, values.shape, strict=True))
    return np.asarray(values[np.ix_(*places)])


def overview_window(shape: Shape) -> Window:
    """All of a large slice, thinned."""
    # Odd, so that it does not fall in step with a colour mosaic or with interlacing.
    step = int((math.prod(shape) / _OVERVIEW_VALUES) ** (1 / len(shape))) | 1
    return tuple(slice(0, size, step) for size in shape)


def _screened(
    planned: PlannedMeasurement, reading: Reading, noises: Sequence[NoiseModel]
) -> DataTerm:
    instrument, data = reading.instrument.for_data(reading.data), reading.data

    def noise_of(kept: Values) -> NoiseModel:
        if reading.stds is not None:
            return correlated(reading.stds, planned.correlation)
        if noises:
            return common_noise(noises, kept)
        return estimated_noise(kept, planned.noise, planned.correlation, instrument)

    responses = partial(point_pictures, instrument, data.shape)
    found = screen(
        reading.recorded, data, instrument, planned.search, noise_of, responses, fits_ripple=True
    )
    offset = found.noise.offset
    term = DataTerm(
        instrument,
        found.data - offset if offset else found.data,
        found.noise,
        excluded=found.excluded,
        saturated=None if found.saturated is None else found.saturated - offset,
        notices=tuple(found.notices),
    )
    return _without_nuisances(term, found.nuisances, [])


def _baseline(plan: InversionPlan, term: DataTerm, index: int, window: Window) -> Nuisance:
    """The tiles of a slice share one, so that they join."""
    smooth, local = plan.request.baseline == "smooth", term.instrument.grid.aligned
    if not window:
        found = find_baseline(term.data, term.noise.stds, smooth=smooth, local=local)
        return found.on(term.data.shape)
    shape = plan.measurement.layout.slice_shape
    data = read_data(plan.measurements[0], index, overview_window(shape)).data - term.noise.offset
    data = data if np.isfinite(data).any() else term.data
    found = find_baseline(data, np.array(rough_std(data)), smooth=smooth, local=local)
    return found.on(shape, window)


def _without_nuisances(
    term: DataTerm, nuisances: list[Nuisance], notices: list[Notice]
) -> DataTerm:
    """With their estimates taken off the data, which then are counts no more."""
    if not nuisances:
        return term
    estimate = sum(nuisance.estimate for nuisance in nuisances)
    return replace(
        term,
        data=term.data - estimate,
        noise=replace(term.noise, counted=False),
        saturated=None if term.saturated is None else term.saturated - estimate,
        nuisances=(*term.nuisances, *nuisances),
        notices=(*term.notices, *notices),
    )
