"""From a periodic complex grid to scattered samples, by a separable kernel; and the transpose."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.kernels.loader import Kernels, compiled, threads_for
from models.operators.domain import Placement

WIDTH = 8
"""Of the kernel, as in gridding.c."""
_BIN = 16  # Samples go in the order of blocks this wide, which the cache holds.
_CHUNK_VALUES = {"cpu": 1 << 19}
_GPU_CHUNK_VALUES = 1 << 25


class Interpolation:
    def __init__(self, first: Tensor, weights: Tensor, grid: Shape, placement: Placement) -> None:
        """`first` is (sample, axis), the index of each first tap. `weights` has the taps last."""
        strides = torch.tensor([math.prod(grid[a + 1 :]) for a in range(len(grid))], device="cpu")
        order = (first // _BIN * strides).sum(1).argsort(stable=True)
        self._grid, self._placement = grid, placement
        self._order, self._first = order.to(placement.device), first[order].to(placement.device)
        self._weights = placement.tensor(weights[order]).contiguous()
        self._sides = torch.tensor(grid, device="cpu")
        self.held_bytes = self._weights.nbytes + 2 * self._first.nbytes

    def gather(self, grids: Tensor) -> Tensor:
        """From (item, *grid) to (item, sample)."""
        grids = grids.resolve_conj().contiguous()
        samples = grids.new_empty(len(grids), len(self._order))
        if kernels := self._kernels():
            self._call(kernels, "gather", samples, grids)
            return samples
        for chosen, taps, weights in self._chunks(len(grids)):
            samples[:, chosen] = (grids.flatten(1)[:, taps] * weights).sum(-1)
        return samples

    def scatter(self, samples: Tensor) -> Tensor:
        grids = samples.new_zeros(len(samples), *self._grid)
        if kernels := self._kernels():
            self._call(kernels, "scatter", samples.resolve_conj().contiguous(), grids)
            return grids
        for chosen, taps, weights in self._chunks(len(samples)):
            weighted = samples[:, chosen, None] * weights
            grids.view(len(grids), -1).index_add_(1, taps.flatten(), weighted.flatten(1))
        return grids

    def _kernels(self) -> Kernels | None:
        on_cpu = self._placement.device.type == "cpu"
        return compiled("gridding", self._placement.dtype, len(self._grid)) if on_cpu else None

    def _call(self, kernels: Kernels, name: str, samples: Tensor, grids: Tensor) -> None:
        count, table = len(self._order), (self._order, self._first, self._weights, self._sides)
        for own, grid in zip(samples, grids, strict=True):
            kernels.call(name, threads_for(count * WIDTH), count, *table, own, grid)

    def _chunks(self, items: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Some samples, with the flat index and the weight of each of their taps."""
        device = self._placement.device
        budget = _CHUNK_VALUES.get(device.type, _GPU_CHUNK_VALUES)
        step = max(1, budget // (items * WIDTH ** len(self._grid)))
        for chosen, first, own in zip(
            *(x.split(step) for x in (self._order, self._first, self._weights)), strict=True
        ):
            taps, weights = torch.zeros_like(first[:, :1]), torch.ones_like(own[:, 0, :1])
            for axis, side in enumerate(self._grid):
                along = (first[:, axis, None] + torch.arange(WIDTH, device=device)) % side
                taps = (taps[:, :, None] * side + along[:, None]).flatten(1)
                weights = (weights[:, :, None] * own[:, axis, None]).flatten(1)
            yield chosen, taps, weights
