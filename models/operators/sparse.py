"""Sparse matrices as torch tensors."""

import warnings

import torch
from scipy.sparse import csr_array
from torch import Tensor


def csr_tensor(matrix: csr_array, dtype: torch.dtype, device: torch.device) -> Tensor:
    index = torch.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else torch.int64
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return torch.sparse_csr_tensor(
            torch.as_tensor(matrix.indptr, dtype=index, device=device),
            torch.as_tensor(matrix.indices, dtype=index, device=device),
            torch.as_tensor(matrix.data, dtype=dtype, device=device),
            matrix.shape,
            device=device,
            check_invariants=False,
        )


def apply_to_rows(matrix: Tensor, x: Tensor) -> Tensor:
    """A dense or sparse matrix times each vector along the last axis of `x`."""
    rows = x.reshape(-1, x.shape[-1])
    product = matrix @ rows[0] if len(rows) == 1 else (matrix @ rows.T.contiguous()).T
    return product.reshape(*x.shape[:-1], -1).contiguous()
