"""K-space as it is saved on a grid, with zeros where it was not sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.fourier.kspace import OUTER_SHARE
from models.physics.recording import Recording


@dataclass(frozen=True, eq=False)
class GridRecording(Recording):
    mask: Values | None
    dimensions: int
    has_coils: bool
    in_corner: bool
    """Where zero frequency lies, if not in the centre."""

    def centred(self, data: Values) -> Values:
        axes = tuple(range(-self.dimensions, 0))
        return np.fft.fftshift(data, axes) if self.in_corner else data

    def zero_frequency(self, data_shape: Shape) -> Shape:
        return tuple(n // 2 * (not self.in_corner) for n in data_shape[-self.dimensions :])

    def background_samples(self, data: Values) -> Values:
        data = self.centred(data)
        places = (np.linspace(-1, 1, n) for n in data.shape[-self.dimensions :])
        radius, measured = (
            np.linalg.norm(np.meshgrid(*places, indexing="ij"), axis=0),
            np.isfinite(data),
        )
        radius = np.broadcast_to(radius, data.shape)[measured]
        return np.asarray(data[measured][radius >= np.quantile(radius, 1 - OUTER_SHARE)])

    def prepare(self, recorded: Values) -> Values:
        mask = self.mask
        if mask is None:
            mask = (recorded != 0).any(axis=0) if self.has_coils else recorded != 0
        # An all-zero recording is one of nothing, not one that was never made.
        return np.where(mask if mask.any() else True, recorded, np.nan).astype(np.complex128)

    def record(self, signal: Values, count: Callable[[Values], Values]) -> Values:
        return signal if self.mask is None else signal * self.mask
