"""A dataset, slice by slice, with the operators that could have made each measurement."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.common.errors import InputError, TooMuchWorkError
from models.common.shapes import Shape, Values, shape_text
from models.physics.instrument import Instrument, training_shape
from models.specs.arrays import Array, Arrays, require_finite
from models.specs.measurement_file import MeasurementFile
from models.specs.noise import GaussianNoise, require_usable_std
from models.specs.plans.common import QUICK_CHECK_VALUES, SlicedArray, open_measurement, open_truth
from models.specs.plans.requested_operators import RequestedOperators
from models.specs.requests import Dataset, Training

MOST_ITEMS = 500_000
"""Planning takes about a kilobyte for each."""


@dataclass(frozen=True, eq=False)
class Example:
    """One slice of the dataset, not yet read."""

    field: str
    truth: Values | None
    measurement: Values | None = None
    makers: tuple[Instrument, ...] = ()
    """The instruments that fit the measurement. Without a truth there is just one."""
    noise_std: float | None = None
    truth_std: float = 0.0
    file: str = ""
    """The quoted name of the file that `field` refers to, with the slice, if it has a name."""

    @property
    def label(self) -> str:
        """As a user knows it."""
        return self.file or self.field

    @property
    def shape(self) -> Shape:
        """Of the scene."""
        if self.truth is not None:
            return self.truth.shape
        assert self.measurement is not None
        return self.makers[0].result_shape(self.measurement.shape)


_Entry = dict[int, SlicedArray]
"""One array, as each operator that fits it reads it."""


def read_examples(
    request: Training, dataset: Dataset, requested: RequestedOperators, arrays: Arrays
) -> tuple[list[Instrument], list[Example]]:
    """The instruments come back with what they left to the data, such as a slice's size."""
    instruments = requested.for_dataset(dataset)
    entries = [
        _open_entry(array, requested, arrays, f"dataset.measurements[{index}]")
        for index, array in enumerate(dataset.measurements)
    ]
    instruments = [_settled(one, index, entries) for index, one in enumerate(instruments)]
    pairs = zip(dataset.measurements, map(_first, entries), strict=True)
    files = [_files(array, stack, arrays) for array, stack in pairs]
    if not dataset.truths:
        examples = _named(_unlabelled(entries, len(instruments), arrays), files)
        counts = [_first(entry).layout.count for entry in entries]
    else:

        def opened(index: int, block: Instrument) -> SlicedArray:
            array, field = dataset.truths[index], f"dataset.truths[{index}]"
            return open_truth(array, block.without_flat_field(), arrays, field, training=True)

        instruments = [
            one
            if any(index in entry for entry in entries)
            else one.map_blocks(lambda block: opened(0, block).instrument)
            for index, one in enumerate(instruments)
        ]
        stacks = [opened(index, instruments[0].blocks[0]) for index in range(len(dataset.truths))]
        examples = _truths(stacks, instruments, arrays)
        counts = [stack.layout.count for stack in stacks]
        pairs = zip(dataset.truths, stacks, strict=True)
        examples = _named(examples, [_files(array, stack, arrays) for array, stack in pairs])
        if entries:
            examples = _paired(examples, _named(list(_measurements(entries, arrays)), files))
        else:
            _require_simulable(examples, instruments)
    noise_stds = _per_item(_noise_stds(request, arrays), counts, "noise.std")
    truth_stds = _per_item(np.array(request.truth_std or 0.0), counts, "truth_std")
    return instruments, [
        replace(
            example, noise_std=None if np.isnan(std) else float(std), truth_std=float(label_std)
        )
        for example, std, label_std in zip(examples, noise_stds, truth_stds, strict=True)
    ]


def _open_entry(array: Array, requested: RequestedOperators, arrays: Arrays, field: str) -> _Entry:
    entry, refusals = {}, []
    for index, instrument in enumerate(requested.for_file(MeasurementFile(array, arrays, field))):
        try:
            entry[index] = open_measurement(array, instrument, arrays, field)
        except InputError as refusal:
            refusals.append(refusal)
    if not entry:
        raise refusals[0]
    layout = _first(entry).layout
    return {index: stack for index, stack in entry.items() if stack.layout == layout}


def _first(entry: _Entry) -> SlicedArray:
    return next(iter(entry.values()))


def _settled(given: Instrument, index: int, entries: list[_Entry]) -> Instrument:
    found = next((entry[index].instrument for entry in entries if index in entry), given)
    return found.for_any_recording(given)


def _field(name: str, entry: int, stack: SlicedArray, position: int) -> str:
    return f"dataset.{name}[{entry}]" + (
        f", slice {position + 1}" if stack.layout.count > 1 else ""
    )


def _files(array: Array, stack: SlicedArray, arrays: Arrays) -> Iterator[str]:
    """For each slice, the file that it comes from."""
    stated, count = arrays.stated(array, "dataset"), stack.layout.count
    span = getattr(array, "slices", None)
    names = stated.get("members", [])[slice(*span or [None])]
    skipped = span[0] * count // (span[1] - span[0]) if span and not names else 0
    if not names or count % len(names):
        names = [stated.get("name", "")]
    each = count // len(names)
    for name, position in itertools.product(names, range(skipped, skipped + each)):
        where = f", slice {position + 1}" if each > 1 or skipped else ""
        yield name and f"{name!r}{where}"


def _named(examples: list[Example], files: list[Iterator[str]]) -> list[Example]:
    pairs = zip(examples, itertools.chain(*files), strict=True)
    return [replace(example, file=file) for example, file in pairs]


def _require_few_items(stacks: list[SlicedArray], field: str) -> None:
    if (count := sum(stack.layout.count for stack in stacks)) > MOST_ITEMS:
        raise TooMuchWorkError(
            f"dataset.{field}: they hold {count:,} items, and the limit is {MOST_ITEMS:,}. Give "
            "fewer, or check that their axes are in the right order."
        )


def _measurements(entries: list[_Entry], arrays: Arrays) -> Iterator[Example]:
    _require_few_items([_first(entry) for entry in entries], "measurements")
    for index, entry in enumerate(entries):
        stack = _first(entry)
        for position in range(stack.layout.count):
            field = _field("measurements", index, stack, position)
            makers = tuple(read.instrument.for_slice(position) for read in entry.values())
            yield Example(field, None, stack.planned_slice(position, arrays), makers)


def _unlabelled(entries: list[_Entry], operators: int, arrays: Arrays) -> list[Example]:
    if unused := set(range(operators)).difference(*entries):
        raise InputError(
            "shape_mismatch", f"operator[{min(unused)}]: it fits none of the measurements."
        )
    if operators == len(entries) and all(index in entry for index, entry in enumerate(entries)):
        entries = [{index: entry[index]} for index, entry in enumerate(entries)]
    examples = list(_measurements(entries, arrays))
    if operators == len(examples) and all(len(e.makers) == operators for e in examples):
        return [replace(e, makers=e.makers[i : i + 1]) for i, e in enumerate(examples)]
    for example in examples:
        if len(example.makers) > 1:
            raise InputError(
                "unpaired_operators",
                f"{example.field}: {len(example.makers)} of the operators fit it, and there is no "
                "truth to tell which made it. Give one operator for each entry of "
                "dataset.measurements, in the same order. An entry may be a stack.",
            )
    return examples


def _truths(
    stacks: list[SlicedArray], instruments: list[Instrument], arrays: Arrays
) -> list[Example]:
    _require_few_items(stacks, "truths")
    quick = sum(stack.values.size for stack in stacks) <= QUICK_CHECK_VALUES
    examples = []
    for index, stack in enumerate(stacks):
        if stack.instrument.result_ndim != instruments[0].result_ndim:
            raise InputError(
                "shape_mismatch",
                f"dataset.truths[{index}]: the request mixes signals and pictures. "
                "One model serves one.",
            )
        for position in range(stack.layout.count):
            field = _field("truths", index, stack, position)
            examples.append(Example(field, stack.planned_slice(position, arrays)))
            if quick:
                require_finite(stack.stored.take(stack.values, position), field)
    return examples


def _require_simulable(examples: list[Example], instruments: list[Instrument]) -> None:
    blocks = [block for instrument in instruments for block in instrument.blocks]
    for block, example in itertools.product(blocks, examples):
        if block.kernel is None:
            training_shape(block, example.shape, example.field)
        else:
            # Crops are cut to a size that divides.
            stride = 1 if np.any(block.margins) else block.grid.stride
            shape = tuple(max(1, n - n % stride) for n in example.shape)
            block.simulated_shape(shape, example.field)


def _paired(truths: list[Example], measurements: list[Example]) -> list[Example]:
    if len(measurements) != len(truths):
        raise InputError(
            "unpaired_dataset",
            f"dataset: it has {len(measurements)} measurements and {len(truths)} truths. "
            "They are paired in order, so give as many of each.",
        )
    pairs = []
    for measured, labelled in zip(measurements, truths, strict=True):
        assert measured.measurement is not None
        size = measured.measurement.shape
        makers = tuple(m for m in measured.makers if m.result_shape(size) == labelled.shape)
        if not makers:
            raise InputError(
                "shape_mismatch",
                f"{labelled.field}: {labelled.file or 'it'} is {shape_text(labelled.shape)}, but "
                f"{measured.label} gives a result of {shape_text(measured.shape)}. A truth covers "
                "the frame.",
            )
        pairs.append(replace(labelled, measurement=measured.measurement, makers=makers))
    return pairs


def _noise_stds(request: Training, arrays: Arrays) -> Values:
    """NaN where none is given."""
    std = request.noise.std if isinstance(request.noise, GaussianNoise) else None
    if std is None:
        return np.array(np.nan)
    stds = np.array(std) if isinstance(std, float | int) else arrays.finite(std, "noise.std", 1)
    require_usable_std(stds)
    return stds


def _per_item(values: Values, counts: list[int], field: str) -> Values:
    """One value per slice, from one for all, one per slice, or one per entry of the list."""
    if values.size in (1, sum(counts)):
        return np.broadcast_to(values.ravel(), sum(counts))
    if values.size == len(counts):
        return np.repeat(values.ravel(), counts)
    raise InputError(
        "shape_mismatch",
        f"{field}: it has {values.size} values for {sum(counts)} items. Give one, or one per item.",
    )
