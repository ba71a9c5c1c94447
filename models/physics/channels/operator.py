"""H = diag(H_1, …, H_n), with a block for each channel."""

from models.common.shapes import Shape
from models.operators.composite import BlockDiagonal
from models.operators.domain import Placement
from models.physics.channels.instrument import ChannelsInstrument
from models.physics.operator import build_operator


def channels_operator(
    channels: ChannelsInstrument, data_shape: Shape, placement: Placement
) -> BlockDiagonal:
    return BlockDiagonal([build_operator(part, data_shape, placement) for part in channels.parts])
