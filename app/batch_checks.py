"""Refuses a batch of items that would spoil every later training on its dataset."""

import math
from typing import NamedTuple

import numpy as np

from app.admission import admit_training, pinned_training
from models.common.errors import InputError
from models.common.shapes import Shape, shape_text
from models.specs.arrays import Array, Arrays, require_finite
from models.specs.plans.common import QUICK_CHECK_VALUES
from models.specs.requests import Training
from store.backend import Backend
from store.datasets import LISTS
from store.tables import Json

_MOST_SLICE_AXES = 4


class _Item(NamedTuple):
    shape: Shape
    axes: str
    is_complex: bool


def check_batch(backend: Backend, dataset: str, items: Json, lists: dict[str, list[Array]]) -> None:
    """`items` is the document of `lists`, which holds the measurements and the truths."""
    if not any(lists.values()):
        raise InputError("empty_dataset", 'request: give "measurements", "truths" or both.')
    arrays = Arrays(backend.files)
    measurements, truths = (
        [_checked(arrays, array, field, index) for index, array in enumerate(lists[field])]
        for field in LISTS
    )
    schedules = backend.schedules.training_on(dataset)
    for schedule in schedules:
        _check_for_schedule(backend, schedule.name, schedule.training, items)
    if measurements and truths and not schedules:
        _check_pairing(measurements, truths)


def _checked(arrays: Arrays, array: Array, field: str, index: int) -> _Item:
    values, axes = arrays.open(array, path := f"{field}[{index}]")
    if values.size <= QUICK_CHECK_VALUES:
        if field == "truths":
            require_finite(values, path)
        elif not np.isfinite(values).any():
            raise InputError("nothing_measured", f"{path}: every value is NaN or infinite.")
    return _Item(values.shape, axes or "", np.iscomplexobj(values))


def _check_for_schedule(backend: Backend, name: str, training: Json, items: Json) -> None:
    """With the operator known, the batch is planned as the schedule's next run will plan it."""

    def request_for(batch: Json) -> Training:
        # What is given for each item belongs to the whole dataset.
        request = training | {"noise": None, "truth_std": None}
        request["dataset"] = {field: batch[field] for field in LISTS}
        # A batch that has lost an item is stored in pairs already.
        if not batch.get("pair_by_name", True):
            request["pair_by_name"] = False
        return Training.model_validate(request)

    def joined(*batches: Json) -> Json:
        """Names are matched within a batch, never across batches."""
        paired = [pinned_training(backend, request_for(one)).request["dataset"] for one in batches]
        lists = {field: [array for one in paired for array in one[field]] for field in LISTS}
        return lists | {"pair_by_name": False}

    def fault_of(batch: Json) -> InputError | None:
        try:
            admit_training(backend, request_for(batch))
        except InputError as error:
            # Of several operators, one batch need not suit each.
            if error.code == "unpaired_dataset" or not isinstance(training["operator"], list):
                return error
        return None

    fault = fault_of(items)
    for first in backend.datasets.batches(training["dataset"], "", 1)[0]:
        if all(bool(first.items[field]) == bool(items[field]) for field in LISTS):
            if not (fault or fault_of(first.items)):
                fault = fault_of(joined(items, first.items))
        else:
            return  # The store refuses another sort of item, in words of its own.
    if fault:
        detail = fault.detail.removeprefix("dataset.")
        raise InputError(fault.code, f"{detail} The schedule {name!r} could not train on it.")


def _check_pairing(measurements: list[_Item], truths: list[_Item]) -> None:
    """With no operator, it is refused only if no way of slicing the arrays pairs them."""
    counts = _possible_counts(measurements) & _possible_counts(truths)
    if not counts:
        raise InputError(
            "unpaired_dataset",
            f"truths: there are {len(truths)} for {len(measurements)} measurements. They are "
            "paired in order, so give as many of each.",
        )
    if counts == {len(measurements)} == {len(truths)}:
        # Files may yet be paired by name, so any measurement will do.
        kinds = set(measurements)
        for index, (measurement, truth) in enumerate(zip(measurements, truths, strict=True)):
            if not any(_may_be_one_pair(one, truth.shape) for one in kinds):
                raise InputError(
                    "unpaired_dataset",
                    f"truths[{index}]: it is {shape_text(truth.shape)}, and its measurement is "
                    f"{shape_text(measurement.shape)}: {truth.shape[0]} truths for "
                    f"{measurement.shape[0]} measurements. They are paired in order, so give as "
                    'many of each. If the first axis holds angles, add "axes": "AZX".',
                )


def _possible_counts(items: list[_Item]) -> set[int]:
    """How many slices the arrays hold, for each number of axes that a slice could have."""
    return {
        sum(math.prod(item.shape[:-axes]) for item in items)
        for axes in range(1, _MOST_SLICE_AXES + 1)
    }


def _may_be_one_pair(measurement: _Item, truth: Shape) -> bool:
    """As opposed to two stacks of different lengths."""
    data = measurement.shape
    if len(data) != len(truth) or len(data) < 2 or data[0] == truth[0]:
        return True
    if "A" in measurement.axes or truth[0] in data[1:-1]:  # Projections of a volume.
        return True
    if data[1:] == truth[1:]:
        return len(truth) == 2 and truth[0] == truth[1]  # A sinogram.
    factor = truth[0] / data[0]
    is_finer = factor.is_integer() and truth[1] == factor * data[1]
    return len(data) == 2 or is_finer or measurement.is_complex
