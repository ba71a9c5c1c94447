"""Any linear instrument, given as its matrix."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from models.common.grid import Axis
from models.common.layout import Layout, layout_matching
from models.common.shapes import Shape, Values, shape_text
from models.physics.cost import Cost
from models.physics.instrument import Instrument
from models.physics.kinds import Kind, register_kind
from models.physics.result_grid import ResultGrid


@dataclass(frozen=True, eq=False)
class MatrixInstrument(Instrument):
    matrix: Values | csr_array
    shape: Shape
    axis: Values | None = None
    heading: str | None = None
    """What the columns stand for, and its name."""

    @property
    def data_ndim(self) -> int:
        return 1

    @property
    def result_ndim(self) -> int:
        return len(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.matrix.dtype.kind == "c"

    @property
    def grid(self) -> ResultGrid:
        axis = None if self.axis is None else Axis(self.axis, self.heading or "axis")
        return ResultGrid(aligned=False, axis=axis)

    def _normalized(self) -> tuple[Self, float]:
        gain = largest_entry(self.matrix)
        return replace(self, matrix=self.matrix * (1 / gain)), gain

    def resembles(self, other: Self) -> bool:
        if (self.matrix.shape, self.shape) != (other.matrix.shape, other.shape):
            return False
        difference = csr_array(self.matrix) - csr_array(other.matrix)
        return largest_entry(csr_array(difference)) <= 0.05 * largest_entry(other.matrix)

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        rows = self.matrix.shape[0]
        if axes is None and shape.count(rows) == 1:
            return Layout(shape, (shape.index(rows),))
        name = f"a column of the {shape_text(self.matrix.shape)} matrix"
        return layout_matching(shape, axes, (rows,), field, name)

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        return layout_matching(shape, axes, self.shape, field, "the operator's unknown")

    def result_shape(self, data_shape: Shape) -> Shape:
        return self.shape

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return (self.matrix.shape[0],)

    def costs(self, data_shape: Shape) -> list[Cost]:
        return [Cost.of_matrix("matrix", self.matrix.size)]

    def synthetic_shape(self, side: int) -> Shape:
        return self.shape


def largest_entry(matrix: Values | csr_array) -> float:
    return float(np.abs(matrix.data if isinstance(matrix, csr_array) else matrix).max(initial=0))


register_kind("matrix", Kind(MatrixInstrument, ".operator:MatrixOperator"))
