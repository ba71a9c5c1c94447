"""Linear operators: one module for each kind, and their compositions."""

from collections import OrderedDict
from pkgutil import resolve_name

from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.specs.base import Shape
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import KINDS, kind_of
from models.specs.operators.storage import fingerprint

_MOST_OPERATORS, _MOST_BYTES = 32, 256 << 20
_kept: OrderedDict[tuple[str, Shape, Placement], LinearOperator] = OrderedDict()


def build_operator(
    instrument: Instrument, data_shape: Shape, placement: Placement
) -> LinearOperator:
    make = KINDS[kind_of(instrument)].operator
    operator: LinearOperator = (resolve_name(make) if isinstance(make, str) else make)(
        instrument, data_shape, placement
    )
    return operator


def cached_operator(
    instrument: Instrument, data_shape: Shape, placement: Placement
) -> LinearOperator:
    """A lab sends the same instrument again and again. The latest stays until `trim_operators`."""
    key = (fingerprint(instrument), data_shape, placement)
    if key not in _kept:
        trim_operators()
        _kept[key] = build_operator(instrument, data_shape, placement)
    _kept.move_to_end(key)
    return _kept[key]


def trim_operators(most_bytes: int = _MOST_BYTES) -> None:
    while len(_kept) > _MOST_OPERATORS or sum(o.held_bytes for o in _kept.values()) > most_bytes:
        _kept.popitem(last=False)
