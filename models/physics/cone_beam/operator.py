"""g[view, row, cell] = the integral of f along that ray of a cone, by Joseph's method."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from models.common.shapes import Shape, Values
from models.kernels.slabs import CompiledSlabs
from models.operators.base import LinearMap, differentiable
from models.operators.circulant import Circulant, tapered_filter
from models.operators.domain import Placement
from models.operators.sparse import apply_to_rows, csr_tensor
from models.physics.cone_beam.fdk import fdk
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.physics.cone_beam.slabs import Slabs, ViewMatrices, backproject, project
from models.physics.operator import InstrumentOperator
from models.physics.tomography.rays import view_matrix

_VOXELS_AT_ONCE = 1 << 21


class ConeBeamOperator(InstrumentOperator):
    suits_fft, smooth_data_axes, redundancy = True, 2, "some"

    def __init__(self, scan: ConeBeamInstrument, data_shape: Shape, placement: Placement) -> None:
        super().__init__(scan, data_shape, placement)
        self._scan = scan
        self._rows, self._cells = data_shape[:0:-1] if scan.horizontal else data_shape[1:]
        self._slabs = Slabs(scan, self.domain.shape, self._rows)
        self._across = ViewMatrices(self._paths, placement)
        self._along, self._along_transposed = self._both_ways(self._slabs.rows_from_slices())
        positions = (np.arange(self._cells) - scan.axis_cell(self._cells)) * scan.detector_spacing
        slopes = scan.heights(self._rows)[:, None] / np.hypot(scan.distances[1], positions)
        self._lengthening = placement.tensor(np.hypot(1, slopes))
        frames = (data_shape[0], self._rows, self._cells)
        self._compiled = CompiledSlabs.of(
            self._across.get, self._along_transposed, self.domain.shape, frames
        )
        self._tilt = None
        if scan.tilt_deg:
            self._tilt = self._both_ways(_bilinear(scan.turned_pixels(self._rows, self._cells)))

    def _both_ways(self, matrix: csr_array) -> list[Tensor]:
        dtype, device = self.placement.dtype, self.placement.device
        return [csr_tensor(csr_array(one), dtype, device) for one in (matrix, matrix.T)]

    def _tilted(self, frames: Tensor, *, transposed: bool = False) -> Tensor:
        if self._tilt is None:
            return frames
        return apply_to_rows(self._tilt[transposed], frames.flatten(-2)).reshape(frames.shape)

    def _paths(self, view: int) -> csr_array:
        """The fan's matrix, with each cell's path cut into slabs."""
        angle, slabs = self._scan.angles[view], self._slabs
        dtype = np.float64 if self.placement.dtype == torch.float64 else np.float32
        fan = view_matrix(self._scan, angle, slabs.size, self._cells, dtype).tocoo()
        rows = fan.row * slabs.count + slabs.index(slabs.depth(angle))[fan.col]
        return csr_array((fan.data, (rows, fan.col)), (self._cells * slabs.count, slabs.size**2))

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + self._across.held_bytes

    def forward(self, f: Tensor) -> Tensor:
        return self._upright(differentiable(self._project, self._backproject, f))

    def adjoint(self, g: Tensor) -> Tensor:
        return differentiable(self._backproject, self._project, self._upright(g))

    def _upright(self, frames: Tensor) -> Tensor:
        return frames.mT.contiguous() if self._scan.horizontal else frames

    def _project(self, f: Tensor) -> Tensor:
        geometry = (self._across, self._along, self.data_shape[0], self._cells)
        apply = self._compiled.project if self._compiled else lambda x: project(x, *geometry)
        frames = torch.cat(list(map(apply, self._groups(f))))
        frames = self._tilted(frames * self._lengthening)
        return frames.reshape(*f.shape[:-3], *frames.shape[1:]).contiguous()

    def _backproject(self, g: Tensor) -> Tensor:
        geometry = (self._across, self._along_transposed, self.domain.shape)
        frames = self._tilted(g, transposed=True) * self._lengthening
        compiled = self._compiled
        apply = compiled.backproject if compiled else lambda y: backproject(y, *geometry)
        volumes = list(map(apply, self._groups(frames)))
        return torch.cat(volumes).reshape(*g.shape[:-3], *self.domain.shape).contiguous()

    def _groups(self, items: Tensor) -> tuple[Tensor, ...]:
        size = max(1, _VOXELS_AT_ONCE // self.domain.size)
        return torch.split(items.reshape(-1, *items.shape[-3:]), size)

    def analytic_inverse(self, data: Values) -> Tensor:
        return fdk(self._scan, self._scan.upright(data), self.placement)

    @cached_property
    @torch.no_grad()
    def _data_gram(self) -> Circulant:
        """H H' on a scan whose views and rows are all alike. Its inverse is the ramp filter."""
        cell = min(self._cells - 1, max(0, round(self._scan.axis_cell(self._cells))))
        plane = self.placement.tensor(np.zeros((self.data_shape[0], self._rows, self._cells)))
        plane[..., cell] = 1
        row = int(np.argmin(np.abs(self._scan.heights(self._rows))))
        return tapered_filter(self._project(self._backproject(plane))[:, row].mean(0), (cell,))

    @cached_property
    def strength(self) -> float:
        return float(self._data_gram.spectrum.median())

    def data_inverse(self, damping: Tensor) -> LinearMap:
        ramp = self._data_gram.with_spectrum(1 / (self._data_gram.spectrum + damping))
        return lambda y: self._upright(ramp(self._upright(y)))


def _bilinear(places: Values) -> csr_array:
    """(pixel, pixel): interpolates a frame at places that are (2, row, cell)."""
    shape, (shares, below) = places.shape[1:], np.modf(places.reshape(2, -1))
    steps = np.array(list(np.ndindex(2, 2))).T[..., None]
    taps = np.ravel_multi_index(tuple(below.astype(int)[:, None] + steps), shape, mode="clip")
    weights = np.where(steps, shares[:, None], 1 - shares[:, None]).prod(axis=0)
    pixels = np.tile(np.arange(size := taps.shape[1]), 4)
    return csr_array((weights.ravel(), (pixels, taps.ravel())), (size, size))
