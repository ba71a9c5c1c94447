"""g(y, x) = 2 ∫ f(y, r) r / √(r² − x²) dr, from |x| outward: the Abel transform of each row."""

from functools import cached_property

import numpy as np
from torch import Tensor

from models.operators.domain import Placement
from models.operators.matrix import TabulatedOperator
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.abel import AbelInstrument


class AbelOperator(TabulatedOperator):
    smooth_data_axes, redundancy = 1, "some"

    def __init__(self, abel: AbelInstrument, data_shape: Shape, placement: Placement) -> None:
        matrix = _projected_hats(abel.distances(data_shape[-1]), abel.radii(data_shape[-1]))
        super().__init__(abel, data_shape, placement, matrix)
        self._abel = abel

    @cached_property
    def strength(self) -> float:
        """That of the middle frequencies, as in tomography. The lowest would swamp a mean."""
        return float(self._spectrum[1].median()) if self._factored else super().strength

    @cached_property
    def evened(self) -> tuple[TabulatedOperator, Tensor]:
        """A ring's weight in the data grows as √r. To undo it all leaves the axis noisy."""
        count = self.domain.shape[-1]
        scale = (count / 2 / (np.arange(count) + 0.5)).clip(1) ** 0.25
        matrix = self._matrix.cpu().numpy() * scale
        even = TabulatedOperator(self._abel, self.data_shape, self.placement, matrix)
        return even, self.placement.tensor(scale)


def _projected_hats(distances: Values, radii: Values) -> Values:
    """(column, radius), exactly, for a profile that is linear between radii (Daun et al. 2006).

    A hat is the second difference of three cones max(0, R − r). The innermost has a level top.
    """
    bases, x = np.r_[radii, radii[-1] + 1], distances[:, None]
    half_chords = np.sqrt((bases**2 - x**2).clip(0))
    cones = bases * half_chords - x**2 * np.arcsinh(half_chords / np.maximum(x, 1e-9))
    return np.diff(np.diff(cones, axis=1), axis=1, prepend=0)
