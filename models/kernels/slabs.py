"""The cone beam's products, compiled. Each view's two sparse matrices are applied in one pass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from models.common.shapes import Shape
from models.kernels.loader import Kernels, compiled, threads_for

_LANES = 8
_MOST_SLICES = 4096  # The sums of a slab lie on the stack.


@dataclass(frozen=True)
class CompiledSlabs:
    kernels: Kernels
    across: Callable[[int], Tensor]
    """For each view, (cell and slab, pixel)."""
    along: Tensor
    """(slab and slice, row)."""
    volume: Shape
    frames: Shape

    @classmethod
    def of(
        cls, across: Callable[[int], Tensor], along: Tensor, volume: Shape, frames: Shape
    ) -> Self | None:
        suits = along.is_cpu and volume[0] <= _MOST_SLICES
        kernels = compiled("slabs", along.dtype, _LANES) if suits else None
        return cls(kernels, across, along, volume, frames) if kernels else None

    def project(self, volumes: Tensor) -> Tensor:
        """From (item, slice, y, x) to (item, view, row, cell)."""
        views, rows, cells = self.frames
        columns = _padded(volumes.flatten(2).mT)
        blocks = volumes.new_zeros(views, len(volumes), -(-cells // _LANES), rows, _LANES)
        self._for_each_view("project", columns, blocks)
        return blocks.permute(1, 0, 3, 2, 4).flatten(-2)[..., :cells]

    def backproject(self, frames: Tensor) -> Tensor:
        slices, height, width = self.volume
        blocks = _padded(frames).unflatten(-1, (-1, _LANES)).permute(1, 0, 3, 2, 4).contiguous()
        columns = frames.new_zeros(len(frames), height * width, slices + -slices % _LANES)
        self._for_each_view("backproject", columns, blocks)
        return columns[..., :slices].mT.reshape(len(frames), *self.volume)

    def _for_each_view(self, name: str, columns: Tensor, blocks: Tensor) -> None:
        slices, along = self.volume[0], _parts(self.along)
        counts = (*columns.shape[:2], slices, len(self.along) // slices, *self.frames[1:])
        sizes, threads = torch.tensor(counts, device="cpu"), threads_for(columns.numel())
        for view, frame in enumerate(blocks):
            across = _parts(self.across(view))
            self.kernels.call(name, threads, sizes, *across, *along, columns, frame)


def _padded(values: Tensor) -> Tensor:
    return pad(values, (0, -values.shape[-1] % _LANES)).contiguous()


def _parts(matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    assert matrix.col_indices().dtype == torch.int32
    return matrix.crow_indices(), matrix.col_indices(), matrix.values()
