"""g = A vec(f), for a dense or sparse A."""

from models.common.shapes import Shape
from models.operators.domain import Placement
from models.physics.matrix.instrument import MatrixInstrument
from models.physics.tabulated import TabulatedOperator


class MatrixOperator(TabulatedOperator):
    def __init__(self, table: MatrixInstrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(table, data_shape, placement, table.matrix, len(table.shape))
