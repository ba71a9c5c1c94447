"""Sparse matrices, from any format that holds them."""

from typing import Any

import numpy as np

from store.formats.base import Array, SparseParts
from store.formats.source import Source

_INDEX_BYTES = 8


def declare(source: Source, name: str, matrix: Any) -> Array:
    """SciPy's kernels trust their indices, so a damaged one must never reach a worker."""
    if matrix.ndim != 2:
        raise ValueError(f"the sparse array {name!r} is not a matrix. Save it dense")
    source.require_bytes(sum(matrix.shape) * _INDEX_BYTES)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this for a matrix of zeros.
            raise ValueError(f"the sparse matrix {name!r} is damaged")
    columns = matrix.tocsc()
    parts = SparseParts(columns.data, columns.indices, columns.indptr)
    return Array(name, columns.shape, columns.dtype, lambda: (), sparse=parts)
