"""A simulation that is ready to run."""

import math
from dataclasses import dataclass, replace

from models.common.errors import InputError, Notice
from models.common.layout import Layout
from models.common.shapes import Values
from models.specs.arrays import Arrays, require_finite
from models.specs.measurement_file import MeasurementFile
from models.specs.noise import AutoNoise, GaussianNoise, refuse_in_made_up_noise
from models.specs.operators.registry import completed_operator, resolve_operator
from models.specs.plans.common import (
    QUICK_CHECK_VALUES,
    SlicedArray,
    open_truth,
    refuse_complex_counts,
)
from models.specs.requests import Simulation


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    request: Simulation
    truth: SlicedArray
    data_layout: Layout
    noise_stds: Values | None

    @property
    def notices(self) -> list[Notice]:
        return list(self.truth.instrument.notices)

    @property
    def result_bytes(self) -> int:
        return math.prod(self.data_layout.shape) * 4


def plan_simulation(request: Simulation, arrays: Arrays) -> SimulationPlan:
    file = MeasurementFile(request.truth, arrays, "truth", is_truth=True)
    operator = completed_operator(request.operator, file, "operator")
    instrument = resolve_operator(operator, arrays, "operator")
    instrument = replace(instrument, notices=(*file.notices, *instrument.notices))
    truth = open_truth(request.truth, instrument, arrays, "truth")
    if truth.values.size <= QUICK_CHECK_VALUES:
        require_finite(truth.values, "truth")
    shape = truth.instrument.simulated_shape(truth.layout.slice_shape, "truth")
    is_turned = truth.instrument.recording_field == "cells_first"
    if is_turned or truth.instrument.recording.sampled_shape(shape) != shape:
        raise InputError(
            "conflicting_fields",
            "operator: `cells_first`, `bin` and `image_key` describe a recording, and a simulation "
            "makes only the samples. Leave them out.",
        )
    layout = instrument.grid.layout_of(truth.layout, shape)
    stds = None
    refuse_in_made_up_noise(request.noise, "a simulation")
    if isinstance(request.noise, GaussianNoise | AutoNoise):
        if isinstance(request.noise, GaussianNoise):
            stds = request.noise.stds(arrays, layout, allow_zero=True)
        if stds is None:
            raise InputError(
                "noise_needed",
                "noise.std: a simulation has no data to estimate it from. Give it, or leave "
                '"noise" out for none.',
            )
    refuse_complex_counts(instrument, request.noise)
    return SimulationPlan(request, truth, layout, stds)
