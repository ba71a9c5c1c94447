"""A training that is ready to run."""

from dataclasses import dataclass
from typing import Literal

from models.common.errors import InputError, Notice
from models.common.shapes import Shape, Values, shape_text
from models.physics.instrument import Instrument
from models.physics.storage import family
from models.specs.arrays import Arrays
from models.specs.noise import refuse_in_made_up_noise
from models.specs.plans.common import refuse_complex_bounds, refuse_complex_counts
from models.specs.plans.examples import Example, read_examples
from models.specs.plans.requested_operators import RequestedOperators
from models.specs.priors import GaussianPrior
from models.specs.requests import Dataset, Training
from models.specs.synthetic import FREE_SIDES, SIGNAL_KINDS, Kind, scene_shape


@dataclass(frozen=True)
class Synthetic:
    kind: Kind
    shape: Shape
    noise_std: float | None


@dataclass(frozen=True, eq=False)
class TrainingPlan:
    request: Training
    instruments: list[Instrument]
    examples: list[Example]
    synthetic: Synthetic | None
    """Its examples are made by the worker."""
    prior_mean: Values | None
    """Of a gaussian prior, if that is an array."""
    notices: list[Notice]

    @property
    def blocks(self) -> list[Instrument]:
        """Those that may measure a truth."""
        return [block.without_flat_field() for one in self.instruments for block in one.blocks]

    @property
    def mode(self) -> Literal["supervised", "unsupervised", "synthetic"]:
        if self.synthetic:
            return "synthetic"
        return "unsupervised" if self.examples[0].truth is None else "supervised"


def plan_training(request: Training, arrays: Arrays) -> TrainingPlan:
    dataset = _checked_dataset(request)
    refuse_in_made_up_noise(request.noise, "a training")
    requested = RequestedOperators(request, arrays)
    instruments = requested.for_dataset(dataset)
    examples: list[Example] = []
    synthetic = None
    if dataset.synthetic:
        instruments, synthetic = _synthetic(request, dataset.synthetic, instruments)
    else:
        instruments, examples = read_examples(request, dataset, requested, arrays)
    made_by = (one for example in examples for one in example.makers)
    blocks = {block for one in (*instruments, *made_by) for block in one.blocks}
    if len(families := set(map(family, blocks))) > 1:
        raise InputError(
            "shape_mismatch",
            f"operator: the request mixes {' and '.join(sorted(families))}. One model serves one.",
        )
    refuse_complex_counts(instruments[0], request.noise)
    if instruments[0].is_complex:
        refuse_complex_bounds(request.prior)
    shapes = {synthetic.shape} if synthetic else {example.shape for example in examples}
    raised = (notice for one in instruments for notice in one.notices)
    notices = list(dict.fromkeys([*requested.notices, *raised]))
    prior_mean = _prior_mean(request, shapes, instruments[0], arrays)
    return TrainingPlan(request, instruments, examples, synthetic, prior_mean, notices)


def _checked_dataset(request: Training) -> Dataset:
    dataset = request.dataset
    if isinstance(dataset, str):
        raise InputError("unknown_dataset", f"dataset: {dataset!r} has not been looked up.")
    has_data = bool(dataset.measurements or dataset.truths)
    if not (has_data or dataset.synthetic):
        raise InputError(
            "empty_dataset",
            'dataset: it holds nothing. Give "measurements", "truths", both, or "synthetic".',
        )
    labelled = bool(dataset.truths or dataset.synthetic)
    usable_prior = request.criterion == "plain" and isinstance(request.prior, GaussianPrior)
    for field, conflict, reason in (
        ("dataset.synthetic", dataset.synthetic and has_data, "it takes the place of data"),
        ("truth_std", request.truth_std and not dataset.truths, "there are no given truths"),
        (
            "prior",
            request.prior and labelled and not usable_prior,
            "it is learned from the truths, and only the plain criterion takes a gaussian one too",
        ),
    ):
        if conflict:
            raise InputError("conflicting_fields", f"{field}: {reason}. Leave it out.")
    return dataset


def _synthetic(
    request: Training, kind: Kind, instruments: list[Instrument]
) -> tuple[list[Instrument], Synthetic]:
    field = "dataset.synthetic"
    like = (FREE_SIDES[1],) if kind in SIGNAL_KINDS else (FREE_SIDES[2],) * 2
    instruments = [one.for_array(like) for one in instruments]
    shape = max((scene_shape(kind, one) for one in instruments), key=sum)

    def for_scenes(block: Instrument) -> Instrument:
        return block.for_truth(block.truth_layout(shape, "ZYX"[-len(shape) :], field))

    instruments = [one.map_blocks(for_scenes) for one in instruments]
    std = getattr(request.noise, "std", None)
    if not isinstance(std, float | int | None) or (std is not None and std <= 0):
        raise InputError(
            "invalid_noise",
            "noise.std: with synthetic scenes it is one number above zero, or is left out.",
        )
    return instruments, Synthetic(kind, shape, std)


def _prior_mean(
    request: Training, shapes: set[Shape], instrument: Instrument, arrays: Arrays
) -> Values | None:
    prior = request.prior
    if not isinstance(prior, GaussianPrior) or isinstance(prior.mean, float | int | None):
        return None
    mean = arrays.finite(
        prior.mean, "prior.mean", instrument.result_ndim, allow_complex=instrument.is_complex
    )
    if other := shapes - {mean.shape}:
        raise InputError(
            "shape_mismatch",
            f"prior.mean: it is {shape_text(mean.shape)}, but a scene is "
            f"{shape_text(other.pop())}. Give a number, or scenes of its size.",
        )
    return mean
