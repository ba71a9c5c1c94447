"""A training that is ready to run."""

import itertools
from dataclasses import dataclass

import numpy as np

from models.specs.arrays import Arrays, Values, require_finite
from models.specs.base import InputError, Notice, shape_text
from models.specs.noise import GaussianNoise, require_usable_std
from models.specs.operators.convolution import Blur
from models.specs.operators.fourier import KSpace
from models.specs.operators.instrument import Instrument
from models.specs.operators.storage import family
from models.specs.operators.tomography import Scan
from models.specs.plans.common import (
    QUICK_CHECK_VALUES,
    Stack,
    not_offered,
    open_measurement,
    open_truth,
    resolve_operator,
)
from models.specs.priors import GaussianPrior
from models.specs.requests import Dataset, Training


@dataclass(frozen=True, eq=False)
class Example:
    """One slice of the dataset, not yet read."""

    field: str
    truth: Values
    measurement: Values | None
    noise_std: float | None
    truth_std: float


@dataclass(frozen=True, eq=False)
class TrainingPlan:
    request: Training
    instruments: list[Instrument]
    examples: list[Example]
    notices: list[Notice]


def plan_training(request: Training, arrays: Arrays) -> TrainingPlan:
    dataset = _offered_dataset(request)
    instruments = _instruments(request, arrays)
    # Opening the data settles what an operator left to its shape, such as a slice's size.
    if dataset.measurements:
        first = dataset.measurements[0]
        instruments = [
            open_measurement(first, i, arrays, "dataset.measurements[0]").instrument
            for i in instruments
        ]
    instruments = [
        open_truth(dataset.truths[0], i, arrays, "dataset.truths[0]").instrument
        for i in instruments
    ]
    truths = [
        open_truth(array, instruments[0], arrays, f"dataset.truths[{index}]")
        for index, array in enumerate(dataset.truths)
    ]
    families = {family(i) for i in (*instruments, *(stack.instrument for stack in truths))}
    if len(families) > 1:
        raise InputError(
            "shape_mismatch",
            f"operator: the request mixes {' and '.join(sorted(families))}. One model serves one.",
        )
    slices = _slices(truths, "dataset.truths")
    if sum(truth.size for _, truth in slices) <= QUICK_CHECK_VALUES:
        for field, truth in slices:
            require_finite(truth, field)
    measured = _paired_measurements(dataset, slices, instruments, arrays)
    noise_stds = _per_item(_noise_stds(request, arrays), truths, "noise.std")
    truth_stds = _per_item(np.array(request.truth_std or 0.0), truths, "truth_std")
    examples = [
        Example(field, truth, measurement, None if np.isnan(std) else float(std), float(truth_std))
        for (field, truth), measurement, std, truth_std in zip(
            slices, measured, noise_stds, truth_stds, strict=True
        )
    ]
    notices = list(dict.fromkeys(notice for one in instruments for notice in one.notices))
    return TrainingPlan(request, instruments, examples, notices)


def _offered_dataset(request: Training) -> Dataset:
    dataset, give_truths = request.dataset, 'Give {"truths": [...]}.'
    if isinstance(dataset, str):
        raise not_offered("dataset", "a dataset by name", give_truths)
    if dataset.synthetic is not None:
        raise not_offered("dataset.synthetic", "training on synthetic data", give_truths)
    if dataset.measurements and not dataset.truths:
        raise not_offered("dataset", "training without truths", give_truths)
    if not dataset.truths:
        raise InputError("empty_dataset", f"dataset: it holds nothing. {give_truths}")
    if request.weight_posterior == "sghmc":
        raise not_offered("weight_posterior", "sghmc", 'Use "laplace" or "map".')
    if request.noise and not isinstance(request.noise, GaussianNoise):
        raise not_offered("noise", "training with Poisson noise", "Use gaussian noise.")
    prior = request.prior
    if prior and not (
        request.criterion == "plain"
        and isinstance(prior, GaussianPrior)
        and isinstance(prior.mean, float | None)
    ):
        raise InputError(
            "conflicting_fields",
            "prior: with truths, the prior is learned from them. Only the plain criterion takes "
            "one: a gaussian prior whose mean is a number.",
        )
    return dataset


def _instruments(request: Training, arrays: Arrays) -> list[Instrument]:
    operators = request.operator
    named = (
        [(f"operator[{index}]", operator) for index, operator in enumerate(operators)]
        if isinstance(operators, list)
        else [("operator", operators)]
    )
    instruments = [resolve_operator(operator, arrays, field) for field, operator in named]
    for (field, _), instrument in zip(named, instruments, strict=True):
        if isinstance(instrument, Scan) and instrument.flat is not None:
            remedy = "Train on line integrals, and give flat and dark when you invert."
            raise not_offered(f"{field}.flat", "training on raw counts", remedy)
        if isinstance(instrument, KSpace) and instrument.find_coils:
            remedy = 'Train with sensitivity maps, and use "auto" when you invert.'
            raise not_offered(f"{field}.coils", 'training with "auto"', remedy)
    return instruments


def _slices(stacks: list[Stack], field: str) -> list[tuple[str, Values]]:
    return [
        (f"{field}[{entry}]" + (f", slice {index}" if stack.layout.count > 1 else ""), stack[index])
        for entry, stack in enumerate(stacks)
        for index in range(stack.layout.count)
    ]


def _paired_measurements(
    dataset: Dataset,
    truths: list[tuple[str, Values]],
    instruments: list[Instrument],
    arrays: Arrays,
) -> list[Values | None]:
    if not dataset.measurements:
        for instrument, (field, truth) in itertools.product(instruments, truths):
            closed = isinstance(instrument, Blur) and instrument.boundary != "open"
            # Crops are cut to a size that divides.
            stride = instrument.downsample if isinstance(instrument, Blur) and closed else 1
            instrument.simulated_shape(tuple(max(1, n - n % stride) for n in truth.shape), field)
        return [None] * len(truths)
    stacks = [
        open_measurement(array, instruments[0], arrays, f"dataset.measurements[{index}]")
        for index, array in enumerate(dataset.measurements)
    ]
    measurements = _slices(stacks, "dataset.measurements")
    if len(measurements) != len(truths):
        raise InputError(
            "unpaired_dataset",
            f"dataset: it has {len(measurements)} measurements and {len(truths)} truths. "
            "They are paired in order, so give as many of each.",
        )
    for (field, measurement), (truth_field, truth) in zip(measurements, truths, strict=True):
        if truth.shape not in {one.result_shape(measurement.shape) for one in instruments}:
            raise InputError(
                "shape_mismatch",
                f"{truth_field}: it is {shape_text(truth.shape)}, but {field} gives a result of "
                f"{shape_text(instruments[0].result_shape(measurement.shape))}. "
                "A truth covers the frame.",
            )
    return [measurement for _, measurement in measurements]


def _noise_stds(request: Training, arrays: Arrays) -> Values:
    """NaN where none is given."""
    std = request.noise.std if isinstance(request.noise, GaussianNoise) else None
    if std is None:
        return np.array(np.nan)
    stds = np.array(std) if isinstance(std, float | int) else arrays.finite(std, "noise.std", 1)
    require_usable_std(stds)
    return stds


def _per_item(values: Values, stacks: list[Stack], field: str) -> Values:
    """One value per slice, from one for all, one per slice, or one per entry of the list."""
    counts = [stack.layout.count for stack in stacks]
    if values.size in (1, sum(counts)):
        return np.broadcast_to(values.ravel(), sum(counts))
    if values.size == len(counts):
        return np.repeat(values.ravel(), counts)
    raise InputError(
        "shape_mismatch",
        f"{field}: it has {values.size} values for {sum(counts)} items. Give one, or one per item.",
    )
