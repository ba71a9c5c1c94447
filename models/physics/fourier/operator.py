"""g_c = mask · F (coil_c · f), with F centred and orthonormal."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.circulant import Circulant
from models.operators.domain import Placement
from models.physics.fourier.instrument import FourierInstrument
from models.physics.operator import InstrumentOperator


class FourierOperator(InstrumentOperator):
    suits_fft, strength = True, 1.0

    def __init__(
        self, instrument: FourierInstrument, data_shape: Shape, placement: Placement
    ) -> None:
        super().__init__(instrument, data_shape, placement)
        self._centred = instrument.origin != "corner"
        self._axes = tuple(range(-self.domain.ndim, 0))
        self.mask = placement.tensor(
            np.broadcast_to(
                True if instrument.mask is None else instrument.mask, self.domain.shape
            ).copy()
        )
        self.coils = None if instrument.coils is None else placement.tensor(instrument.coils)
        self.gram_is_circulant = self.coils is None
        self.data_inverse_is_exact = self.data_gram_is_diagonal = self.coils is None
        self.redundancy = "none" if self.coils is None else "some"
        # A shift on one side of the transform is a phase ramp on the other, which costs less.
        before, after = _centring_phases(self.domain.shape, self._centred)
        self._before = placement.tensor(
            before if instrument.coils is None else before * instrument.coils
        )
        self._after = placement.tensor(after) * self.mask

    def forward(self, f: Tensor) -> Tensor:
        seen = f if self.coils is None else f.unsqueeze(-self.domain.ndim - 1)
        samples: Tensor = torch.fft.fftn(seen * self._before, dim=self._axes, norm="ortho")
        return samples * self._after

    def adjoint(self, g: Tensor) -> Tensor:
        seen: Tensor = torch.fft.ifftn(g * self._after.conj(), dim=self._axes, norm="ortho")
        seen = seen * self._before.conj()
        return seen if self.coils is None else seen.sum(-self.domain.ndim - 1)

    def analytic_inverse(self, data: Values) -> Tensor:
        """Zero-filled, with the coils combined by their sensitivities (Roemer et al. 1990)."""
        picture = self.adjoint(self.placement.tensor(np.nan_to_num(data)))
        if self.coils is None:
            return picture
        return picture / self.coils.abs().square().sum(0).clamp(min=1e-6)

    @cached_property
    def gram(self) -> Circulant:
        """With coils, the nearest circulant: the mask, blurred by the coils' spectra."""
        spectrum = torch.fft.ifftshift(self.mask, self._axes) if self._centred else self.mask
        if self.coils is not None:
            power = torch.fft.fftn(self.coils, dim=self._axes, norm="forward").abs().square().sum(0)
            blurred = torch.fft.ifftn(torch.fft.fftn(spectrum) * torch.fft.fftn(power).conj())
            spectrum = blurred.real.clamp(min=0)
        return Circulant(self.domain.shape, spectrum, is_complex=True)


def _centring_phases(shape: Shape, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """(k − o)(x − c) = kx − ox − c(k − o): the last two terms. c is n // 2, and o is c or 0."""
    grids = np.meshgrid(*(np.arange(n) for n in shape), indexing="ij", sparse=True)
    turns = [
        (centred * (n // 2) / n * grid, n // 2 / n * (grid - centred * (n // 2)))
        for n, grid in zip(shape, grids, strict=True)
    ]
    before, after = (np.exp(2j * np.pi * sum(parts)) for parts in zip(*turns, strict=True))
    return before, after
