"""A cone-beam view as the product of two sparse matrices.

All rows of a detector's column share one path across the slices, and a point's height is magnified
by its depth along the beam alone. So the volume is cut into slabs of one depth each. The first
matrix takes whole columns of voxels to (cell, slab), and the second, which is the same for every
view, takes (slab, slice) to rows.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.domain import Placement
from models.operators.sparse import csr_tensor
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.runtime import free_memory

_MEMORY_SHARE, _MOST_KEPT_BYTES = 0.1, 1 << 30


class Slabs:
    def __init__(self, scan: ConeBeamInstrument, volume: Shape, rows: int) -> None:
        (self._to_axis, self._to_detector), self._scan = scan.distances, scan
        self.slices, self.size = volume[:2]
        self._heights = scan.heights(rows)
        self._reach = (self.size + 1) * scan.pixel_size / math.sqrt(2)
        self.count = max(1, math.ceil(scan.slabs(self.size, np.abs(self._heights).max())))
        middles = (2 * np.arange(self.count) + 1) / self.count - 1
        self._depths = self._to_axis + self._reach * middles
        across = (np.arange(self.size) - (self.size - 1) / 2) * scan.pixel_size
        self.x, self.y = (one.ravel() for one in np.meshgrid(across, -across))
        below, above = scan.margins[0]
        self._middle_slice = below + (self.slices - below - above - 1) / 2

    def depth(self, angle: float) -> Values:
        """Of each column of voxels, from the source along the beam."""
        return np.asarray(self._to_axis - self.x * math.sin(angle) + self.y * math.cos(angle))

    def index(self, depth: Values) -> Values:
        share = (depth - self._to_axis + self._reach) / (2 * self._reach)
        return (share * self.count).astype(np.int32).clip(0, self.count - 1)

    def rows_from_slices(self) -> csr_array:
        """(row, slab and slice). A row takes the mean over its height."""
        zoom = self._depths[:, None] / self._to_detector / self._scan.pixel_size
        places = self._heights * zoom + self._middle_slice
        slab, row, slice_, weights = _overlaps(places, self._scan.row_spacing * zoom, self.slices)
        shape = (len(self._heights), self.count * self.slices)
        return csr_array((weights, (row, slab * self.slices + slice_)), shape)

    def slices_from_rows(self) -> csr_array:
        """(slab and slice, row). A slice takes the mean over its shadow; the last rows go on."""
        zoom = self._to_detector / self._depths[:, None] / self._scan.row_spacing
        heights = (np.arange(self.slices) - self._middle_slice) * self._scan.pixel_size
        rows, widths = len(self._heights), self._scan.pixel_size * zoom
        places = heights * zoom - self._heights[0] / self._scan.row_spacing
        inset = np.minimum((widths - 1).clip(0), rows - 1) / 2
        slab, slice_, row, weights = _overlaps(places.clip(inset, rows - 1 - inset), widths, rows)
        shape = (self.count * self.slices, rows)
        return csr_array((weights, (slab * self.slices + slice_, row)), shape)


def _overlaps(places: Values, widths: Values, size: int) -> tuple[Values, Values, Values, Values]:
    """Of boxes at (slab, place) with samples of width 1. A narrow box interpolates linearly."""
    half = np.maximum(widths, 1)[..., None] / 2
    low, high = places[..., None] - half, places[..., None] + half
    taps = np.floor(low + 0.5) + np.arange(min(size, math.ceil(2 * half.max())) + 1)
    weights = (np.minimum(high, taps + 0.5) - np.maximum(low, taps - 0.5)) / (2 * half)
    kept = (weights > 0) & (taps >= 0) & (taps < size)
    slab, place, _ = np.nonzero(kept)
    return slab, place, taps[kept].astype(int), weights[kept]


class ViewMatrices:
    """A sparse matrix for each view, made when it is needed and kept while there is room."""

    def __init__(
        self, make: Callable[[int], csr_array], placement: Placement, *, keep: bool = True
    ) -> None:
        self._make, self._placement = make, placement
        self._kept: dict[tuple[int, bool], Tensor] = {}
        self._room = keep * min(_MOST_KEPT_BYTES, _MEMORY_SHARE * free_memory(placement.device))
        self.held_bytes = 0

    def get(self, view: int, *, transposed: bool = False) -> Tensor:
        if (tensor := self._kept.get((view, transposed))) is None:
            matrix = self._make(view)
            matrix = csr_array(matrix.T) if transposed else matrix
            tensor = csr_tensor(matrix, self._placement.dtype, self._placement.device)
            size = matrix.nnz * (4 + self._placement.dtype.itemsize) + matrix.indptr.nbytes
            if self.held_bytes + size <= self._room:
                self._kept[view, transposed] = tensor
                self.held_bytes += size
        return tensor


def project(volumes: Tensor, across: ViewMatrices, along: Tensor, views: int, cells: int) -> Tensor:
    """From (item, slice, y, x) to (item, view, row, cell). `across` is (cell and slab, pixel)."""
    items, slices = volumes.shape[:2]
    columns = volumes.reshape(items * slices, -1).T.contiguous()
    slabs = along.shape[1] // slices
    frames = volumes.new_empty(views, along.shape[0], items * cells)
    sums, turned = (volumes.new_empty(cells * slabs * items * slices) for _ in range(2))
    for view, frame in enumerate(frames):
        sums.view(-1, items * slices).addmm_(across.get(view), columns, beta=0)
        _swap(sums, turned, (cells, slabs, items, slices), (1, 3, 2, 0))
        frame.addmm_(along, turned.view(-1, items * cells), beta=0)
    return frames.view(views, -1, items, cells).permute(2, 0, 1, 3)


def backproject(frames: Tensor, across: ViewMatrices, along: Tensor, shape: Shape) -> Tensor:
    """The transpose of `project`, with `along` already transposed."""
    (items, _, rows, cells), slices = frames.shape, shape[0]
    slabs = along.shape[0] // slices
    columns = frames.new_zeros(shape[1] * shape[2], items * slices)
    sums, turned = (frames.new_empty(cells * slabs * items * slices) for _ in range(2))
    for view, frame in enumerate(frames.permute(1, 2, 0, 3)):
        turned.view(-1, items * cells).addmm_(along, frame.reshape(rows, -1).contiguous(), beta=0)
        _swap(turned, sums, (slabs, slices, items, cells), (3, 0, 2, 1))
        columns.addmm_(across.get(view, transposed=True), sums.view(-1, items * slices))
    return columns.T.reshape(items, *shape)


def _swap(source: Tensor, target: Tensor, shape: Shape, order: tuple[int, ...]) -> None:
    moved = source.view(shape).permute(order)
    target.view(moved.shape).copy_(moved)
