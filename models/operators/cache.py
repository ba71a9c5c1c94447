"""The operators that this process used last. A lab sends the same instrument again and again."""

from collections import OrderedDict

from models.operators import build_operator
from models.operators.base import LinearOperator, Placement
from models.specs.base import Shape
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.storage import fingerprint
from models.specs.operators.tomography import TomographyInstrument

_MOST_OPERATORS, _MOST_BYTES = 32, 256 << 20
_kept: OrderedDict[tuple[str, Shape, Placement], LinearOperator] = OrderedDict()


def recent_operator(
    instrument: Instrument, data_shape: Shape, placement: Placement
) -> LinearOperator:
    """The latest one stays, whatever its size, until `trim_operators`."""
    # The other kinds take longer to recognise than to build.
    if not isinstance(instrument, ConvolutionInstrument | TomographyInstrument):
        return build_operator(instrument, data_shape, placement)
    key = (fingerprint(instrument), data_shape, placement)
    if key not in _kept:
        trim_operators()
        _kept[key] = build_operator(instrument, data_shape, placement)
    _kept.move_to_end(key)
    return _kept[key]


def trim_operators(most_bytes: int = _MOST_BYTES) -> None:
    while len(_kept) > _MOST_OPERATORS or sum(o.held_bytes for o in _kept.values()) > most_bytes:
        _kept.popitem(last=False)
