"""g = A vec(f), for a dense or sparse A."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from models.operators.base import LinearOperator, Placement
from models.operators.circulant import Circulant
from models.operators.impulse_response import probed_gram
from models.operators.sparse import apply_to_rows, csr_tensor
from models.solvers.conjugate_gradients import LinearMap
from models.specs.operators.matrix import MatrixInstrument

_MAX_FACTORED = 4096


class MatrixOperator(LinearOperator):
    def __init__(self, table: MatrixInstrument, placement: Placement) -> None:
        super().__init__(table.matrix.shape[:1], table.shape, placement)
        self.is_complex = table.is_complex
        self._factored = (
            isinstance(table.matrix, np.ndarray) and min(table.matrix.shape) <= _MAX_FACTORED
        )
        self.data_inverse_is_exact = self._factored
        if isinstance(table.matrix, csr_array):
            self._matrix = csr_tensor(table.matrix, self.dtype, placement.device)
            self._transpose = csr_tensor(
                csr_array(table.matrix.conj().T), self.dtype, placement.device
            )
        else:
            self._matrix = placement.tensor(table.matrix)
            self._transpose = self._matrix.mH

    def forward(self, f: Tensor) -> Tensor:
        return apply_to_rows(self._matrix, f.flatten(-self.ndim))

    def adjoint(self, g: Tensor) -> Tensor:
        return torch.unflatten(apply_to_rows(self._transpose, g), -1, self.shape)

    @cached_property
    def gram(self) -> Circulant:
        return probed_gram(self)

    @cached_property
    def _spectrum(self) -> tuple[Tensor, Tensor, Tensor]:
        left, singular, right = torch.linalg.svd(self._matrix, full_matrices=False)
        return left, singular.square(), right

    @cached_property
    def strength(self) -> float:
        entries = self._matrix.values() if self._matrix.is_sparse_csr else self._matrix
        return float(entries.abs().square().sum()) / self.data_shape[0]

    def data_inverse(self, damping: Tensor) -> LinearMap:
        if not self._factored:
            return super().data_inverse(damping)
        left, powers, _ = self._spectrum
        kept = powers / (powers + damping)
        return lambda y: (y - apply_to_rows(left, kept * apply_to_rows(left.mH, y))) / damping
