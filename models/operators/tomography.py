"""g[view, cell] = the integral of f along that ray."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array, vstack
from torch import Tensor

from models.linalg.circulant import Circulant
from models.linalg.conjugate_gradients import LinearMap
from models.linalg.sparse import apply_to_rows, csr_tensor
from models.operators.base import Operator, Placement
from models.operators.likeness import probed_gram, tapered_filter
from models.operators.rays import rays_per_cell, view_matrix
from models.runtime import free_memory
from models.specs.base import Shape
from models.specs.operators.tomography import Scan

_BLOCK_ENTRIES = 1 << 24
_MEMORY_SHARE = 0.4


class Tomography(Operator):
    """Blocks of views are kept as sparse matrices. Those that do not fit are traced at each use."""

    smooth_data_axes = 1

    def __init__(self, scan: Scan, data_shape: Shape, placement: Placement) -> None:
        super().__init__(data_shape, scan.result_shape(data_shape), placement)
        self.scan = scan
        views, cells = data_shape
        per_view = 2 * self.shape[0] * cells * rays_per_cell(scan)
        step = max(1, _BLOCK_ENTRIES // per_view)
        self._blocks = [slice(start, min(views, start + step)) for start in range(0, views, step)]
        self._kept: dict[tuple[int, bool], Tensor] = {}
        self._room = _MEMORY_SHARE * free_memory(placement.device)

    def forward(self, f: Tensor) -> Tensor:
        return _product(f, self, False)

    def adjoint(self, g: Tensor) -> Tensor:
        return _product(g, self, True)

    def multiply(self, x: Tensor, transposed: bool) -> Tensor:
        pairs = zip(self._blocks, self._matrices(transposed), strict=True)
        if not transposed:
            parts = [apply_to_rows(matrix, x.flatten(-2)) for _, matrix in pairs]
            return torch.unflatten(torch.cat(parts, -1), -1, self.data_shape)
        total = x.new_zeros(*x.shape[:-2], self.size)
        for views, matrix in pairs:
            total += apply_to_rows(matrix, x[..., views, :].flatten(-2))
        return torch.unflatten(total, -1, self.shape)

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

    def _matrices(self, transposed: bool) -> Iterator[Tensor]:
        for index, views in enumerate(self._blocks):
            if (matrix := self._kept.get((index, transposed))) is None:
                matrix = self._trace(index, views, transposed)
            yield matrix

    def _trace(self, index: int, views: slice, transposed: bool) -> Tensor:
        dtype = np.float64 if self.dtype == torch.float64 else np.float32
        size, cells = self.shape[0], self.data_shape[1]
        rows = [
            view_matrix(self.scan, angle, size, cells, dtype) for angle in self.scan.angles[views]
        ]
        block = csr_array(vstack(rows, format="csr"))

        def tensor(flip: bool) -> Tensor:
            return csr_tensor(
                csr_array(block.T) if flip else block, self.dtype, self.placement.device
            )

        cost = 2 * (block.data.nbytes + block.indices.nbytes) + 4 * self.size
        if cost > self._room:
            return tensor(transposed)
        self._room -= cost
        self._kept |= {(index, flip): tensor(flip) for flip in (False, True)}
        return self._kept[index, transposed]


def _product(x: Tensor, operator: Tomography, transposed: bool) -> Tensor:
    product: Tensor = _Linear.apply(x, operator, transposed)  # type: ignore[no-untyped-call]
    return product


class _Linear(torch.autograd.Function):
    """The gradient is the stored transpose, which torch would otherwise build at every call."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, operator: Tomography, transposed: bool) -> Tensor:
        ctx.operator, ctx.transposed = operator, transposed
        return operator.multiply(x, transposed)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _product(gradients[0], ctx.operator, not ctx.transposed), None, None
