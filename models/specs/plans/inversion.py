"""An inversion that is ready to run."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.common.calibration import CalibrationSettings
from models.common.errors import InputError, Notice
from models.common.layout import Layout
from models.common.shapes import Values, shape_text, widened
from models.physics.instrument import Instrument
from models.physics.result_grid import ResultGrid
from models.physics.storage import family
from models.specs.arrays import Array, Arrays, require_finite, require_real
from models.specs.measurement_file import MeasurementFile
from models.specs.noise import GaussianNoise, Noise, Search
from models.specs.operators.registry import OperatorSpec, completed_operator, resolve_operator
from models.specs.plans.common import (
    SlicedArray,
    open_measurement,
    refuse_complex_bounds,
    refuse_complex_counts,
)
from models.specs.plans.regions import PlannedRegions, plan_regions
from models.specs.plans.series import Across, plan_across
from models.specs.priors import (
    MOST_SMOOTH_UNKNOWNS,
    AdaptivePrior,
    AutoPrior,
    Bounds,
    DefaultPrior,
    GaussianPrior,
    InversionPrior,
    TvPrior,
)
from models.specs.requests import Estimator, FurtherMeasurement, Inversion
from models.specs.saved_model import SavedModel

_BASELINE_ADDED = (
    "The measurement is above zero where the instrument gives nothing, so a constant was fitted "
    'too. To leave it out, set "baseline": "none".'
)
_RESULT_ARRAYS = 7
_BYTES_PER_VALUE = 4


@dataclass(frozen=True, eq=False)
class PlannedMeasurement:
    array: SlicedArray
    noise: Noise | None
    noise_stds: Values | None
    """In the array's layout."""
    correlation: Values | None
    search: Search


@dataclass(frozen=True, eq=False)
class InversionPlan:
    request: Inversion
    measurements: list[PlannedMeasurement]
    """The request's own, and then those of `also`."""
    result_layout: Layout
    estimator: Estimator
    prior: InversionPrior
    model: SavedModel | None
    prior_mean: Values | None
    reference: Values | None
    """Both in the result's layout."""
    notices: list[Notice]
    regions: PlannedRegions
    across: Across | None
    found: tuple[Notice, ...] = ()
    """What the pipeline has since found of the instrument."""

    @property
    def measurement(self) -> SlicedArray:
        return self.measurements[0].array

    @property
    def grid(self) -> ResultGrid:
        return self.measurement.instrument.grid

    @property
    def finds_noise(self) -> bool:
        """Whether the request leaves the kind of noise open."""
        return self.request.noise is None or self.request.noise.kind == "auto"

    @property
    def calibration(self) -> CalibrationSettings:
        asked, operator = self.request.calibrate, self.request.operator
        rows = operator.calibration if isinstance(operator, OperatorSpec) else None
        is_usual = self.estimator != "analytic" and (bool(self.model) or self.prior.kind == "auto")
        is_plain = bool(self.model and not self.model.card.self_calibrating)
        return CalibrationSettings(
            fits_all=is_usual if asked is None else asked is True,
            names=frozenset(asked if isinstance(asked, list) else ()),
            is_declined=asked is not None and not asked,
            is_asked=bool(asked),
            # A plain network was calibrated with all that it leaves in its residual.
            widens=asked is True or (asked is None and is_usual and not is_plain),
            trusts_psf=not asked and bool((self.model and self.model.card.is_trained) or is_plain),
            known={row.name: (row.estimate, row.std) for row in rows or ()},
        )

    @property
    def bounds(self) -> Bounds:
        if self.estimator == "analytic":
            return Bounds.of(self.prior.bounds)
        if self.model and self.model.card.limits.are_set:
            return self.model.card.limits
        return self.prior.limits

    @property
    def result_bytes(self) -> int:
        results = math.prod(self.result_layout.shape) * (_RESULT_ARRAYS + self.request.samples)
        residuals = sum(further.array.values.size for further in self.measurements[1:])
        return (results + residuals) * _BYTES_PER_VALUE


def plan_inversion(
    request: Inversion,
    arrays: Arrays,
    model: SavedModel | None,
    default_prior: DefaultPrior = "auto",
) -> InversionPlan:
    _refuse_conflicts(request)
    request, taken = _completed(request, arrays)
    noise = request.noise or (model.card.noise if model else None)
    first = _planned(request.measurement, _instrument(request, arrays, model), noise, arrays, "")
    # A model's noise is a level that it knows, not the user's word that no sample is bad.
    first = replace(first, search=Search.of(request.noise))
    if request.baseline is None and first.array.instrument.findings.has_baseline:
        request = request.model_copy(update={"baseline": "constant"})
        taken.append(Notice("baseline_added", _BASELINE_ADDED))
    if request.baseline not in (None, "none") and first.array.instrument.data_is_complex:
        raise InputError("conflicting_fields", "baseline: it is for real samples. Leave it out.")
    instrument, layout = first.array.instrument, first.array.layout
    scene = instrument.folding.unfolded_shape(instrument.result_shape(layout.slice_shape))
    results = instrument.grid.layout_of(layout, scene)
    notices = [*taken, *instrument.notices]
    notices += _compare_with_training(instrument, model, arrays) if model else []
    measurements = [first]
    for index, further in enumerate(request.also or ()):
        place = f"also[{index}]."
        other = resolve_operator(further.operator, arrays, f"{place}operator")
        measurements.append(_planned(further.measurement, other, further.noise, arrays, place))
        _require_same_scene(measurements[-1].array, first.array, place)
        raised = measurements[-1].array.instrument.notices
        notices += [Notice(n.code, f"{place[:-1]}: {n.message}") for n in raised]
    prior = request.prior or default_prior_of(request, default_prior)
    if instrument.is_nonnegative and prior.bounds is None:
        prior = prior.nonnegative_unless_said()
        request = request.model_copy(update={"prior": request.prior and prior})
    _require_suitable(prior, request, instrument, results)
    # One real instrument among them makes the scene real.
    if is_complex := all(one.array.instrument.is_complex for one in measurements):
        refuse_complex_bounds(prior)

    def like_result(array: Array | float | None, field: str) -> Values | None:
        return None if array is None else _like_result(array, results, is_complex, arrays, field)

    regions = plan_regions(request, first.array, results, arrays)
    return InversionPlan(
        request,
        measurements,
        results,
        request.estimator or ("posterior" if model or isinstance(prior, AdaptivePrior) else "map"),
        prior,
        model,
        like_result(prior.mean if isinstance(prior, GaussianPrior) else None, "prior.mean"),
        like_result(request.reference.array if request.reference else None, "reference.array"),
        [*notices, *regions.notices],
        regions,
        plan_across(request.across, layout, first.array.axes),
    )


def _completed(request: Inversion, arrays: Arrays) -> tuple[Inversion, list[Notice]]:
    """With what each operator leaves to its measurement's file, and a report of that."""
    taken: list[Notice] = []

    def operator(one: Inversion | FurtherMeasurement, place: str) -> dict[str, object]:
        file = MeasurementFile(one.measurement, arrays, f"{place}measurement", notices=taken)
        given = one.operator
        return {"operator": given and completed_operator(given, file, f"{place}operator")}

    first = operator(request, "")
    others = enumerate(request.also or ())
    also = [one.model_copy(update=operator(one, f"also[{index}].")) for index, one in others]
    return request.model_copy(update=first | {"also": also or request.also}), taken


def default_prior_of(request: Inversion, default: DefaultPrior) -> InversionPrior:
    """A request that names an estimator or a reference means TV, as it did before `auto`."""
    if default == "tv" or request.estimator or request.model or request.reference:
        return TvPrior(kind="tv")
    return AutoPrior(kind="auto")


def _require_suitable(
    prior: InversionPrior, request: Inversion, instrument: Instrument, results: Layout
) -> None:
    unknowns = math.prod(widened(results.slice_shape, instrument.margins))
    if prior.kind == "smooth" and unknowns > MOST_SMOOTH_UNKNOWNS:
        raise InputError(
            "conflicting_fields",
            f"prior: smooth takes up to {MOST_SMOOTH_UNKNOWNS:,} unknowns, and a slice has "
            f"{unknowns:,}. Use auto, or tikhonov.",
        )
    if prior.kind == "learned" and (request.reference or instrument.result_ndim > 3):
        reason = "uses no reference" if request.reference else "takes up to 3 dimensions"
        raise InputError("conflicting_fields", f"prior: the learned prior {reason}. Use auto.")


def _planned(
    array: Array, instrument: Instrument, noise: Noise | None, arrays: Arrays, place: str
) -> PlannedMeasurement:
    opened = open_measurement(array, instrument, arrays, f"{place}measurement")
    refuse_complex_counts(instrument, noise, f"{place}noise")
    if not isinstance(noise, GaussianNoise):
        return PlannedMeasurement(opened, noise, None, None, Search.of(noise))
    stds = noise.stds(arrays, opened.layout, f"{place}noise.std")
    lags = noise.autocorrelation(arrays, len(opened.layout.core), f"{place}noise.correlation")
    return PlannedMeasurement(opened, noise, stds, lags, Search.of(noise))


def _require_same_scene(further: SlicedArray, first: SlicedArray, place: str) -> None:
    both = (further, first)
    seen, wanted = (one.instrument.result_shape(one.layout.slice_shape) for one in both)
    stacks = [[n for n in one.layout.stack_shape if n > 1] for one in both]
    if seen != wanted or stacks[0] != stacks[1]:
        raise InputError(
            "shape_mismatch",
            f"{place}measurement: it shows a scene of {shape_text((*stacks[0], *seen))}, but the "
            f"first measurement shows {shape_text((*stacks[1], *wanted))}. Make them "
            "agree, by a scan's `size`, a matrix's `shape` or a blur's `downsample`.",
        )


def _instrument(request: Inversion, arrays: Arrays, model: SavedModel | None) -> Instrument:
    if (given := request.operator) is not None:
        # Its rows reach the pipeline through the plan's `calibration`.
        stated = given if isinstance(given, str) else given.uncalibrated()
        return resolve_operator(stated, arrays, "operator")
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
        ("model", request.model, analytic, "the analytic estimator uses no model"),
        ("samples", request.samples, analytic, "the analytic estimator has no posterior"),
        ("regions", request.regions, analytic, "the analytic estimator has no uncertainty"),
        ("reference", request.reference, analytic, "the analytic estimator does not use one"),
        ("calibrate", request.calibrate, analytic, "the analytic estimator fits nothing"),
        ("across", request.across, analytic, "the analytic estimator has no prior"),
        ("across", request.across, request.also, "slices with `also` are not joined"),
    ):
        if given and excluded:
            raise InputError("conflicting_fields", f"{field}: {reason}. Leave one of them out.")


def _like_result(
    array: Array | float, results: Layout, is_complex: bool, arrays: Arrays, field: str
) -> Values:
    if isinstance(array, float | int):
        return np.broadcast_to(np.array(float(array)), results.shape)
    values = arrays.open(array, field, len(results.core))[0]
    if not is_complex:
        require_real(values, field)
    require_finite(values, field)
    if (whole := results.broadcast(values)) is None:
        raise InputError(
            "shape_mismatch",
            f"{field}: it is {shape_text(values.shape)}, but the result is "
            f"{shape_text(results.shape)}. Give one of the result's size.",
        )
    return whole


def _compare_with_training(
    instrument: Instrument, model: SavedModel, arrays: Arrays
) -> list[Notice]:
    known = [block for one in model.instruments for block in one.blocks]
    if family(instrument) != family(known[0]):
        raise InputError(
            "operator_mismatch",
            f"operator: {model.label} was trained for {family(known[0])}, and this is "
            f"{family(instrument)}. Give an operator of that kind, or train another model.",
        )
    matches = (any(map(block.resembles, known)) for block in instrument.blocks)
    if arrays.computed(lambda: all(matches), True):
        return []
    return [
        Notice(
            "operator_mismatch",
            f"{model.label} was not trained for an operator like this one, so its uncertainty is "
            "not calibrated for it. Train with this operator in the list.",
        )
    ]
