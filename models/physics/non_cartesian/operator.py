"""g_c(k) = Σ coil_c(p) f(p) exp(−2πi k · (p − size // 2)) / √(pixels), at any k."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.base import LinearMap, differentiable
from models.operators.domain import Placement
from models.physics.non_cartesian.instrument import NonCartesianInstrument
from models.physics.non_cartesian.nufft import Nufft
from models.physics.operator import InstrumentOperator

_COMPENSATION_ROUNDS = 15
_VALUES_AT_ONCE = 1 << 21  # Of the finer grids. More would leave the cache.
_MOST_DENSITY_PIXELS = 1 << 24


class NonCartesianOperator(InstrumentOperator):
    suits_fft, data_inverse_is_rough, redundancy = True, True, "some"

    def __init__(
        self, instrument: NonCartesianInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        super().__init__(instrument, data_shape, placement)
        self._frequencies = instrument.trajectory.reshape(-1, self.domain.ndim)
        self._samples = instrument.trajectory.shape[:-1]
        self._nufft = Nufft(self._frequencies, self.domain.shape, placement)
        self._coils = None if instrument.coils is None else placement.tensor(instrument.coils)

    @property
    def held_bytes(self) -> int:
        coils = 0 if self._coils is None else self._coils.nbytes
        return super().held_bytes + self._nufft.interpolation.held_bytes + coils

    def forward(self, f: Tensor) -> Tensor:
        seen = f if self._coils is None else f.unsqueeze(-self.domain.ndim - 1) * self._coils
        return differentiable(self._sample, self._grid, seen.to(self.data_dtype))

    def adjoint(self, g: Tensor) -> Tensor:
        seen = differentiable(self._grid, self._sample, g.to(self.data_dtype))
        if self._coils is None:
            return seen
        return (seen * self._coils.conj()).sum(-self.domain.ndim - 1)

    def _sample(self, pictures: Tensor) -> Tensor:
        flat = self._in_groups(self._nufft.forward, pictures.reshape(-1, *self.domain.shape))
        return flat.view(*pictures.shape[: -self.domain.ndim], *self._samples)

    def _grid(self, samples: Tensor) -> Tensor:
        flat = self._in_groups(self._nufft.adjoint, samples.reshape(-1, len(self._frequencies)))
        return flat.reshape(*samples.shape[: -len(self._samples)], *self.domain.shape)

    def _in_groups(self, apply: LinearMap, items: Tensor) -> Tensor:
        groups = items.split(max(1, _VALUES_AT_ONCE // math.prod(self._nufft.grid)))
        return torch.cat(list(map(apply, groups))) if groups[1:] else apply(items).contiguous()

    def analytic_inverse(self, data: Values) -> Tensor:
        """Gridding, with the density compensation of Pipe and Menon (1999)."""
        whole = np.isfinite(data).reshape(-1, len(self._frequencies)).all(axis=0)
        weights, density = self.placement.tensor(whole), self._density_of()
        for _ in range(_COMPENSATION_ROUNDS):
            weights = weights / density(weights).clamp(min=1e-12)
        samples = self.placement.tensor(np.nan_to_num(data, posinf=0, neginf=0))
        weights = weights.view(self._samples)
        picture = self.adjoint(samples * weights)
        if self._coils is not None:
            picture = picture / self._coils.abs().square().sum(0).clamp(min=1e-6)
        # The weights of samples that lie a cell apart or more come out some 7% too low.
        unit = picture.abs().max().clamp(min=1e-30)
        seen = self.forward(picture / unit)
        power = (weights * seen.abs().square()).sum().clamp(min=1e-30)
        return picture / unit * ((weights * seen.conj() * samples).real.sum() / power)

    def _density_of(self) -> LinearMap:
        """From a weight for each sample to the weight around it, for each cell of k-space."""
        # On a grid for twice the picture, the kernel is as narrow as the samples' correlation.
        zoom = np.clip((_MOST_DENSITY_PIXELS / self.domain.size) ** (1 / self.domain.ndim), 1, 2)
        shape = tuple(round(zoom * n) for n in self.domain.shape)
        wider = Nufft(self._frequencies, shape, self.placement)
        return lambda weights: wider.density(weights) * (math.prod(shape) / self.domain.size)

    @cached_property
    def _density(self) -> Tensor:
        """How many samples say the same as each. It is about the row sum of H H'."""
        ones = self.placement.tensor(np.ones(len(self._frequencies)))
        return self._density_of()(ones).clamp(min=1).view(self._samples)

    @cached_property
    def strength(self) -> float:
        return float(self._density.median())

    def data_inverse(self, damping: Tensor) -> LinearMap:
        return lambda y: y / (self._density + damping)
