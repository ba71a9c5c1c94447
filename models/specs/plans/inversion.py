"""An inversion that is ready to run."""

import math
from dataclasses import dataclass

import numpy as np

from models.specs.arrays import Array, Arrays, Values, require_finite, require_real
from models.specs.base import InputError, Notice, shape_text
from models.specs.layout import Layout
from models.specs.noise import GaussianNoise, PoissonNoise
from models.specs.operators.instrument import Instrument
from models.specs.operators.storage import family
from models.specs.plans.common import SlicedArray, open_measurement, resolve_operator
from models.specs.priors import GaussianPrior, Prior, TvPrior
from models.specs.requests import Estimator, Inversion
from models.specs.saved_model import SavedModel

_RESULT_ARRAYS = 7
_BYTES_PER_VALUE = 4


@dataclass(frozen=True, eq=False)
class InversionPlan:
    request: Inversion
    measurement: SlicedArray
    result_layout: Layout
    estimator: Estimator
    prior: Prior
    model: SavedModel | None
    noise_stds: Values | None
    """In the measurement's layout, like the two below in the result's."""
    prior_mean: Values | None
    reference: Values | None
    notices: list[Notice]

    @property
    def result_bytes(self) -> int:
        arrays = _RESULT_ARRAYS + self.request.samples
        return math.prod(self.result_layout.shape) * arrays * _BYTES_PER_VALUE


def plan_inversion(request: Inversion, arrays: Arrays, model: SavedModel | None) -> InversionPlan:
    _refuse_conflicts(request)
    instrument = _instrument(request, arrays, model)
    measurement = open_measurement(request.measurement, instrument, arrays, "measurement")
    instrument, layout = measurement.instrument, measurement.layout
    results = layout.resized(
        instrument.result_shape(layout.slice_shape), in_place=instrument.aligned
    )
    prior = request.prior or TvPrior(kind="tv")
    _refuse_misfits(request, prior, instrument)

    def like_result(array: Array | float | None, field: str) -> Values | None:
        return None if array is None else _like_result(array, results, instrument, arrays, field)

    noise, reference = request.noise, request.reference
    notices = [*instrument.notices, *(_compare_with_training(instrument, model) if model else [])]
    return InversionPlan(
        request,
        measurement,
        results,
        request.estimator or ("posterior" if model else "map"),
        prior,
        model,
        noise.stds(arrays, layout) if isinstance(noise, GaussianNoise) else None,
        like_result(prior.mean if isinstance(prior, GaussianPrior) else None, "prior.mean"),
        like_result(reference.array if reference else None, "reference.array"),
        notices,
    )


def _instrument(request: Inversion, arrays: Arrays, model: SavedModel | None) -> Instrument:
    if request.operator is not None:
        return resolve_operator(request.operator, arrays, "operator")
    if model is None:
        raise InputError(
            "operator_needed",
            'operator: it is missing. Describe the instrument, or name a "model" that knows it.',
        )
    if len(model.card.instruments) > 1:
        raise InputError(
            "operator_needed",
            f"operator: {model.label} was trained for {len(model.card.instruments)} operators. "
            "Give the one that made this measurement.",
        )
    if model.card.raw_counts:
        raise InputError(
            "operator_needed",
            f"operator: {model.label} was trained on raw counts, and flat and dark frames belong "
            "to one recording. Give the operator, with this recording's frames.",
        )
    return model.instruments[0]


def _refuse_conflicts(request: Inversion) -> None:
    analytic = request.estimator == "analytic"
    for field, given, excluded, reason in (
        ("prior", request.prior, request.model, "a model has learned its own prior"),
        ("reference", request.reference, request.model, "a model does not use one"),
        ("samples", request.samples, request.model, "they come with a prior, not with a model"),
        ("model", request.model, analytic, "the analytic estimator uses no model"),
        ("samples", request.samples, analytic, "the analytic estimator has no posterior"),
        ("reference", request.reference, analytic, "the analytic estimator does not use one"),
    ):
        if given and excluded:
            raise InputError("conflicting_fields", f"{field}: {reason}. Leave one of them out.")


def _refuse_misfits(request: Inversion, prior: Prior, instrument: Instrument) -> None:
    if not instrument.is_complex:
        return
    if getattr(prior, "nonnegative", False):
        raise InputError(
            "conflicting_fields",
            "prior.nonnegative: the unknown is complex, so it has no sign. Leave it out.",
        )
    if isinstance(request.noise, PoissonNoise):
        raise InputError(
            "conflicting_fields", "noise: complex samples are not counts. Use gaussian noise."
        )


def _like_result(
    array: Array | float, results: Layout, instrument: Instrument, arrays: Arrays, field: str
) -> Values:
    if isinstance(array, float | int):
        return np.broadcast_to(np.array(float(array)), results.shape)
    values = arrays.open(array, field, instrument.result_ndim)[0]
    if not instrument.is_complex:
        require_real(values, field)
    require_finite(values, field)
    if (spread := results.spread(values)) is None:
        raise InputError(
            "shape_mismatch",
            f"{field}: it is {shape_text(values.shape)}, but the result is "
            f"{shape_text(results.shape)}. Give one of the result's size.",
        )
    return spread


def _compare_with_training(instrument: Instrument, model: SavedModel) -> list[Notice]:
    known = model.instruments
    if family(instrument) != family(known[0]):
        raise InputError(
            "operator_mismatch",
            f"operator: {model.label} was trained for {family(known[0])}, and this is "
            f"{family(instrument)}. Give an operator of that kind, or train another model.",
        )
    if any(instrument.resembles(other) for other in known):
        return []
    return [
        Notice(
            "operator_mismatch",
            f"{model.label} was not trained for an operator like this one, so its uncertainty is "
            "not calibrated for it. Train with this operator in the list.",
        )
    ]
