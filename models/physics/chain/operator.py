"""H = H_n ⋯ H_1."""

from models.common.shapes import Shape
from models.operators.composite import Chain, OnComplex
from models.operators.domain import Domain, Placement
from models.physics.chain.instrument import ChainInstrument
from models.physics.operator import build_operator


def chain_operator(chain: ChainInstrument, data_shape: Shape, placement: Placement) -> Chain:
    pairs = zip(chain.parts, chain.data_shapes(data_shape), strict=True)
    first, *rest = (build_operator(part, shape, placement) for part, shape in pairs)
    first = OnComplex(first) if chain.is_complex and not first.domain.is_complex else first
    frame = chain.result_shape(data_shape)
    return Chain(
        [first, *rest], Domain(frame, placement, chain.margins, chain.is_complex, chain.wraps)
    )
