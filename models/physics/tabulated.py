"""An operator that is held as a dense or sparse matrix."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.base import LinearMap
from models.operators.domain import Placement
from models.operators.sparse import apply_to_rows, csr_tensor
from models.physics.instrument import Instrument
from models.physics.operator import InstrumentOperator

_MAX_FACTORED = 4096
"""Rows or columns. Beyond that an SVD takes longer than the iterations that it saves."""


class TabulatedOperator(InstrumentOperator):
    """A matrix takes the last `axes` of the unknown to the last axis of the data."""

    def __init__(
        self,
        instrument: Instrument,
        data_shape: Shape,
        placement: Placement,
        matrix: Values | csr_array,
        axes: int = 1,
    ) -> None:
        super().__init__(instrument, data_shape, placement)
        self._axes = axes
        self._factored = isinstance(matrix, np.ndarray) and min(matrix.shape) <= _MAX_FACTORED
        self.data_inverse_is_exact = self._factored
        if isinstance(matrix, csr_array):
            self._matrix = csr_tensor(matrix, self.domain.dtype, placement.device)
            self._transpose = csr_tensor(
                csr_array(matrix.conj().T), self.domain.dtype, placement.device
            )
        else:
            self._matrix = placement.tensor(matrix)
            self._transpose = self._matrix.mH

    def forward(self, f: Tensor) -> Tensor:
        return apply_to_rows(self._matrix, f.flatten(-self._axes))

    def adjoint(self, g: Tensor) -> Tensor:
        flat = apply_to_rows(self._transpose, g)
        return torch.unflatten(flat, -1, self.domain.shape[-self._axes :])

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + 3 * self._entries.nbytes

    @property
    def _entries(self) -> Tensor:
        return self._matrix.values() if self._matrix.is_sparse_csr else self._matrix

    @cached_property
    def _spectrum(self) -> tuple[Tensor, Tensor]:
        left, singular, _ = torch.linalg.svd(self._matrix, full_matrices=False)
        return left, singular.square()

    @cached_property
    def strength(self) -> float:
        return float(self._entries.abs().square().sum()) / self.data_shape[-1]

    def data_inverse(self, damping: Tensor) -> LinearMap:
        if not self._factored:
            return super().data_inverse(damping)
        left, powers = self._spectrum
        kept = powers / (powers + damping)
        return lambda y: (y - apply_to_rows(left, kept * apply_to_rows(left.mH, y))) / damping
