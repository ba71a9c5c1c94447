"""Any linear instrument, given as its matrix."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.sparse import csr_array

from models.specs.arrays import Array, Arrays, Axis, Values, require_finite
from models.specs.base import InputError, Integer, Shape, shape_text
from models.specs.layout import Layout, layout_matching
from models.specs.operators.instrument import Instrument
from models.specs.operators.registry import Kind, OperatorSpec, register


@dataclass(frozen=True, eq=False)
class MatrixInstrument(Instrument):
    matrix: Values | csr_array
    shape: Shape
    axis: Values | None = None
    heading: str | None = None
    """What the columns stand for, and its name."""

    aligned = False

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
    def result_axis(self) -> Axis | None:
        return None if self.axis is None else Axis(self.axis, self.heading or "axis")

    def normalized(self) -> tuple[Self, float]:
        gain = _largest(self.matrix)
        return replace(self, matrix=self.matrix * (1 / gain)), gain

    def resembles(self, other: Self) -> bool:
        if (self.matrix.shape, self.shape) != (other.matrix.shape, other.shape):
            return False
        difference = csr_array(self.matrix) - csr_array(other.matrix)
        return _largest(csr_array(difference)) <= 0.05 * _largest(other.matrix)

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

    def synthetic_shape(self, side: int) -> Shape:
        return self.shape


def _largest(matrix: Values | csr_array) -> float:
    return float(np.abs(matrix.data if isinstance(matrix, csr_array) else matrix).max(initial=0))


class MatrixSpec(OperatorSpec):
    """Any linear instrument."""

    kind: Literal["matrix"]
    matrix: Array = Field(description="Dense or sparse: a row for each measured sample.")
    shape: list[Annotated[Integer, Field(ge=1)]] | None = Field(
        None, min_length=1, max_length=3, description="Of the unknown, in row-major order."
    )
    axis: Array | None = Field(None, description="What the columns stand for.")

    def resolve(self, arrays: Arrays, field: str) -> MatrixInstrument:
        matrix: Values | csr_array | None = arrays.sparse(self.matrix, f"{field}.matrix")
        if matrix is None:
            matrix = arrays.finite(self.matrix, f"{field}.matrix", 2, allow_complex=True)
        else:
            matrix = csr_array(matrix.astype(np.result_type(matrix.dtype, np.float64)))
            require_finite(matrix.data, f"{field}.matrix")
        if matrix.ndim != 2:
            raise InputError(
                "invalid_matrix",
                f"{field}.matrix: it is {shape_text(matrix.shape)}; a matrix has 2 axes.",
            )
        if not _largest(matrix):
            raise InputError(
                "invalid_matrix", f"{field}.matrix: it is all zeros, so nothing is measured."
            )
        shape = tuple(self.shape or matrix.shape[1:])
        if math.prod(shape) != matrix.shape[1]:
            raise InputError(
                "shape_mismatch",
                f"{field}.shape: {shape_text(shape)} holds {math.prod(shape)} values, but the "
                f"matrix is {shape_text(matrix.shape)}. It needs one column for each.",
            )
        if self.axis is None:
            return MatrixInstrument(matrix, shape)
        axis = arrays.axis(self.axis, f"{field}.axis")
        if axis.positions.shape != shape:
            raise InputError(
                "shape_mismatch",
                f"{field}.axis: it has {len(axis.positions)} values, but the unknown is "
                f"{shape_text(shape)}. Give one for each column of the matrix, and no `shape`.",
            )
        return MatrixInstrument(matrix, shape, *axis)


register(Kind(MatrixSpec, MatrixInstrument, "models.operators.matrix:MatrixOperator"))
