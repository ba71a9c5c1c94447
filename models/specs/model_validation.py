"""Checks a model that comes from outside, as far as can be done without running it."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, get_args, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError
from scipy.sparse import csr_array

from models.common.shapes import Shape, Values, shape_text
from models.physics.composite import CompositeInstrument
from models.physics.instrument import Instrument
from models.physics.kinds import KINDS
from models.physics.storage import InstrumentCard
from models.specs.operators.registry import AnyOperator
from models.specs.saved_model import REGION_SIDES, ModelCard, SavedModel, TrainingDistribution
from models.specs.weight_shapes import weight_shapes

_MOST_STAGES, _MOST_WEIGHT_SAMPLES = 256, 1024
_RANGE_FAULTS = ("greater_than", "less_than", "finite_number")
_OPERATOR: TypeAdapter[Any] = TypeAdapter(AnyOperator)


def validate_model(model: SavedModel) -> None:
    """Raises ValueError, naming the first fault."""
    card = model.card
    for holds, fault in _card_rules(card):
        if not holds:
            raise ValueError(f"in model.json, {fault}")
    expected = weight_shapes(card.architecture)
    for weights in (model.weights, *model.sampled_weights):
        _validate_weights(weights, expected)
    for stored, instrument in zip(card.instruments, model.instruments, strict=True):
        _validate_instrument(stored, instrument)
        network = (card.architecture.ndim, card.architecture.is_complex)
        if (instrument.result_ndim, instrument.is_complex) != network:
            raise ValueError(f"its {stored.kind} operator does not fit its network")


def _card_rules(card: ModelCard) -> Iterator[tuple[bool, str]]:
    shape, calibration = card.architecture, card.calibration
    yield 1 <= shape.ndim <= 3, "architecture.ndim should be from 1 to 3"
    yield 1 <= shape.stages <= _MOST_STAGES, "architecture.stages is out of range"
    yield shape.channels >= 1, "architecture.channels should be above 0"
    yield 0 <= card.weight_samples <= _MOST_WEIGHT_SAMPLES, "weight_samples is out of range"
    yield card.limits.low < card.limits.high, "bounds leave no value"
    yield bool(card.instruments), "instruments is empty"
    yield card.noise_std is None or _positive(card.noise_std), "noise_std should be above 0"
    yield _ascending(card.relative_noise), "relative_noise should be a range from 0 up"
    yield _ascending(card.spreads or (0,)), "spreads should be a range from 0 up"
    yield _positive(calibration.std_scale), "calibration.std_scale should be above 0"
    levels, widths = calibration.levels, calibration.half_widths
    within = _ascending(levels) and levels[0] > 0 and levels[-1] < 1
    yield within, "calibration.levels should rise between 0 and 1"
    matching = len(widths) == len(levels) and _ascending(widths)
    yield matching, "calibration.half_widths should rise from 0 up, one for each level"
    gains = calibration.scale_gains
    yield len(gains) in (0, len(REGION_SIDES)), "calibration.scale_gains has the wrong length"
    # Four figures, six for each axis, and one for each channel.
    yield from _familiarity_rules(card.familiarity, 4 + 6 * shape.ndim + shape.channels, "")
    yield from _familiarity_rules(local := card.local_familiarity, shape.channels, "local_")
    if local:
        yield local.limit > 0 and 0 <= local.growth < np.inf, "local_familiarity is out of range"


def _familiarity_rules(
    known: TrainingDistribution | None, size: int, prefix: str
) -> Iterator[tuple[bool, str]]:
    if known:
        rows, name = [known.centre, *known.whitening], f"{prefix}familiarity"
        square = len(rows) == size + 1 and all(len(row) == size for row in rows)
        yield square and bool(np.isfinite(rows).all()), f"{name} does not fit the network"
        yield _ascending([known.limit]) and known.pixels > 0, f"{name} has a negative figure"


def _positive(number: float) -> bool:
    return 0 < number < np.inf


def _ascending(numbers: Any) -> bool:
    """Not empty, finite, from 0 up, and never falling."""
    steps = np.diff(numbers, prepend=0)
    return bool(len(steps) and np.isfinite(steps).all() and (steps >= 0).all())


def _validate_weights(weights: dict[str, Values], expected: dict[str, Shape]) -> None:
    for name in sorted(weights.keys() ^ expected.keys()):
        raise ValueError(f"the weight {name} is {'missing' if name in expected else 'unknown'}")
    for name, values in weights.items():
        if values.shape != expected[name]:
            found, wanted = shape_text(values.shape), shape_text(expected[name])
            raise ValueError(f"the weight {name} is {found}, where its network has {wanted}")
        if values.dtype.kind != "f" or not np.isfinite(values).all():
            raise ValueError(f"the weight {name} should hold finite real numbers")


def _validate_instrument(stored: InstrumentCard, instrument: Instrument) -> None:
    if isinstance(instrument, CompositeInstrument):
        for card, part in zip(stored.settings["parts"], instrument.parts, strict=True):
            _validate_instrument(InstrumentCard.model_validate(card), part)
        if not (instrument.parts and instrument.parts_fit):
            raise ValueError(f"the parts of its {stored.kind} operator do not fit together")
        return
    hints = get_type_hints(type(instrument))
    for name in (field.name for field in fields(instrument)):
        value, label = getattr(instrument, name), f"the operator's {name}"
        if isinstance(value, csr_array):
            value.check_format()
            value = value.data
        if isinstance(value, np.ndarray) and not (np.isfinite(value).all() and value.size):
            raise ValueError(f"{label} should hold finite numbers")
        if value is None and type(None) not in get_args(hints[name]):
            raise ValueError(f"{label} is missing")
        if name in stored.settings and _faults(TypeAdapter(hints[name]), value, strict=True):
            raise ValueError(f"{label} has the wrong type")
    # A setting has the range of the request's field of that name.
    kind = KINDS[stored.kind].requested_as or stored.kind
    for fault in _faults(_OPERATOR, {**stored.settings, "kind": kind}):
        if fault["type"].startswith(_RANGE_FAULTS):
            raise ValueError(f"the operator's {fault['loc'][1]} is out of range")
    with np.errstate(all="ignore"):
        if not _positive(instrument.normal_form[1]):
            raise ValueError("its operator measures nothing")


def _faults(adapter: TypeAdapter[Any], value: object, *, strict: bool | None = None) -> list[Any]:
    try:
        adapter.validate_python(value, strict=strict)
    except ValidationError as error:
        return error.errors()
    return []
