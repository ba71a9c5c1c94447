"""Any linear instrument, given as its matrix."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.sparse import csr_array

from models.common.errors import InputError
from models.common.shapes import Values, shape_text
from models.physics.matrix.instrument import MatrixInstrument, largest_entry
from models.specs.arrays import Array, Arrays, require_finite
from models.specs.base import Integer
from models.specs.operators.registry import OperatorSpec, register_spec


@register_spec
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
        if not largest_entry(matrix):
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
