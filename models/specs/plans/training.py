"""A training that is ready to run."""

from dataclasses import dataclass

import numpy as np

from models.specs.arrays import Arrays, Values, require_finite
from models.specs.base import InputError, Notice, shape_text
from models.specs.noise import GaussianNoise, require_usable_std
from models.specs.operators.convolution import Blur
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
    blurs: list[Blur]
    examples: list[Example]
    notices: list[Notice]


def plan_training(request: Training, arrays: Arrays) -> TrainingPlan:
    dataset = _offered_dataset(request)
    blurs = _blurs(request, arrays)
    truths = [
        open_truth(array, blurs[0], arrays, f"dataset.truths[{index}]")
        for index, array in enumerate(dataset.truths)
    ]
    blurs = [blur.for_array(truths[0].values.shape) for blur in blurs]
    if len({stack.instrument.data_ndim for stack in truths} | {b.psf.ndim for b in blurs}) > 1:
        raise InputError(
            "shape_mismatch", "dataset.truths: signals and pictures are mixed. Give one kind."
        )
    slices = _slices(truths, "dataset.truths")
    if sum(truth.size for _, truth in slices) <= QUICK_CHECK_VALUES:
        for field, truth in slices:
            require_finite(truth, field)
    measured = _paired_measurements(dataset, slices, blurs, arrays)
    noise_stds = _per_item(_noise_stds(request, arrays), truths, "noise.std")
    truth_stds = _per_item(np.array(request.truth_std or 0.0), truths, "truth_std")
    examples = [
        Example(field, truth, measurement, None if np.isnan(std) else float(std), float(truth_std))
        for (field, truth), measurement, std, truth_std in zip(
            slices, measured, noise_stds, truth_stds, strict=True
        )
    ]
    notices = list(dict.fromkeys(notice for blur in blurs for notice in blur.notices))
    return TrainingPlan(request, blurs, examples, notices)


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


def _blurs(request: Training, arrays: Arrays) -> list[Blur]:
    operators = request.operator
    named = (
        [(f"operator[{index}]", operator) for index, operator in enumerate(operators)]
        if isinstance(operators, list)
        else [("operator", operators)]
    )
    blurs: list[Blur] = []
    for field, operator in named:
        blur = resolve_operator(operator, arrays, field)
        if not isinstance(blur, Blur):
            raise not_offered(field, "training for this kind", "Invert with a prior instead.")
        if blurs and blur.psf.ndim != blurs[0].psf.ndim:
            raise InputError(
                "shape_mismatch",
                f"{field}: its PSF has {blur.psf.ndim} axes and the first has "
                f"{blurs[0].psf.ndim}. One model serves one number of dimensions.",
            )
        blurs.append(blur)
    return blurs


def _slices(stacks: list[Stack], field: str) -> list[tuple[str, Values]]:
    return [
        (f"{field}[{entry}]" + (f", slice {index}" if stack.layout.count > 1 else ""), stack[index])
        for entry, stack in enumerate(stacks)
        for index in range(stack.layout.count)
    ]


def _paired_measurements(
    dataset: Dataset, truths: list[tuple[str, Values]], blurs: list[Blur], arrays: Arrays
) -> list[Values | None]:
    if not dataset.measurements:
        for field, truth in truths:
            for blur in blurs:
                whole = tuple(max(1, n - n % blur.downsample) for n in truth.shape)
                blur.simulated_shape(truth.shape if blur.boundary == "open" else whole, field)
        return [None] * len(truths)
    stacks = [
        open_measurement(array, blurs[0], arrays, f"dataset.measurements[{index}]")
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
        if truth.shape not in {blur.result_shape(measurement.shape) for blur in blurs}:
            raise InputError(
                "shape_mismatch",
                f"{truth_field}: it is {shape_text(truth.shape)}, but {field} gives a result of "
                f"{shape_text(blurs[0].result_shape(measurement.shape))}. "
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
