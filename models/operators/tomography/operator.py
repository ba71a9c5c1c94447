"""g[view, cell] = the integral of f along that ray."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array, vstack
from torch import Tensor

from models.operators.base import LinearOperator, Placement
from models.operators.circulant import Circulant
from models.operators.impulse_response import probed_gram, tapered_filter
from models.operators.sparse import apply_to_rows, csr_tensor
from models.operators.tomography.joseph import JosephProjector, has_kernel
from models.operators.tomography.rays import rays_per_cell, view_matrix
from models.runtime import free_memory
from models.solvers.conjugate_gradients import LinearMap
from models.specs.base import Shape
from models.specs.operators.tomography import TomographyInstrument

_MEMORY_SHARE = 0.2
_CACHED_BYTES = 32 << 20


class TomographyOperator(LinearOperator):
    """A sparse matrix is fastest while it fits in the cache, and the compiled kernel after that."""

    smooth_data_axes = 1

    def __init__(self, scan: TomographyInstrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(data_shape, scan.result_shape(data_shape), placement)
        self.scan = scan
        size, (views, cells) = self.shape[0], data_shape
        entries = 2 * size * views * cells * rays_per_cell(scan)
        needed = 2 * entries * (4 + placement.dtype.itemsize)
        room = _MEMORY_SHARE * free_memory(placement.device)
        stored = needed < room and (needed < _CACHED_BYTES or not has_kernel(placement))
        self._projector = (_Stored if stored else JosephProjector)(scan, size, cells, placement)

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + self._projector.held_bytes

    def forward(self, f: Tensor) -> Tensor:
        return _product(f, self, False)

    def adjoint(self, g: Tensor) -> Tensor:
        return _product(g, self, True)

    def multiply(self, x: Tensor, transposed: bool) -> Tensor:
        items = x.reshape(-1, *x.shape[-2:])
        if transposed:
            return self._projector.adjoint(items.flatten(1)).view(*x.shape[:-2], *self.shape)
        return self._projector.forward(items).view(*x.shape[:-2], *self.data_shape)

    @cached_property
    def gram(self) -> Circulant:
        return probed_gram(self)

    @cached_property
    def _data_gram(self) -> Circulant:
        """H H' on a sinogram whose views are all alike. Its inverse is the ramp filter."""
        cells = self.data_shape[1]
        middle = min(cells - 1, max(0, round(self.scan.axis_cell(cells))))
        line = self.placement.tensor(np.zeros(self.data_shape))
        line[:, middle] = 1
        with torch.no_grad():
            return tapered_filter(self.apply_data_gram(line).mean(0), (middle,))

    @cached_property
    def strength(self) -> float:
        return float(self._data_gram.spectrum.median())

    def data_inverse(self, damping: Tensor) -> LinearMap:
        return self._data_gram.with_spectrum(1 / (self._data_gram.spectrum + damping))


class _Stored:
    def __init__(
        self, scan: TomographyInstrument, size: int, cells: int, placement: Placement
    ) -> None:
        dtype = np.float64 if placement.dtype == torch.float64 else np.float32
        rows = [view_matrix(scan, angle, size, cells, dtype) for angle in scan.angles]
        matrix = csr_array(vstack(rows, format="csr"))
        self._matrix = csr_tensor(matrix, placement.dtype, placement.device)
        self._transpose = csr_tensor(csr_array(matrix.T), placement.dtype, placement.device)
        self.held_bytes = 2 * (matrix.data.nbytes + matrix.indices.nbytes)

    def forward(self, pictures: Tensor) -> Tensor:
        return apply_to_rows(self._matrix, pictures.flatten(1))

    def adjoint(self, data: Tensor) -> Tensor:
        return apply_to_rows(self._transpose, data)


def _product(x: Tensor, operator: TomographyOperator, transposed: bool) -> Tensor:
    product: Tensor = _Linear.apply(x, operator, transposed)  # type: ignore[no-untyped-call]
    return product


class _Linear(torch.autograd.Function):
    """The gradient of each product is the other one."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, operator: TomographyOperator, transposed: bool) -> Tensor:
        ctx.operator, ctx.transposed = operator, transposed
        return operator.multiply(x, transposed)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _product(gradients[0], ctx.operator, not ctx.transposed), None, None
