"""A microscope on the grid of a scene, as stated or as its PSF suggests."""

from typing import NamedTuple, Self

import numpy as np

from models.common.grid import Grid
from models.common.shapes import Values
from models.physics.convolution.centering import peak_of
from models.physics.convolution.diffraction import (
    Confocal,
    Extent,
    Objective,
    microscope_psf,
    psf_extent,
)
from models.physics.peaks import half_maximum_widths

_WATER_LENS, _GREEN, _BLUE = Objective(1.2, 1.333, 1.333, 0.0), 0.52, 0.49
_WIDEFIELD_UM, _CONFOCAL_UM = (0.63, 0.243, 0.243), (0.485, 0.218, 0.218)
"""That lens's widths at half maximum."""


class Microscope(NamedTuple):
    """Lengths are in micrometres."""

    objective: Objective
    emission: float
    confocal: Confocal | None
    voxel: tuple[float, ...]
    """Of the scene."""
    vertical_section: bool = False
    field: str = "operator"
    photons: int = 1
    is_assumed: bool = False
    """Whether some of this was stated by nothing."""

    @classmethod
    def like(cls, psf: Values) -> Self:
        """One whose 3-D PSF is as wide, in samples. Their shapes then differ little."""
        peak = peak_of(psf)
        planes = psf.sum((1, 2))
        # A widefield lens gathers as much light from any depth.
        is_widefield = bool(np.median(planes) > planes.max() / 2)
        return cls.with_widths(np.array(half_maximum_widths(psf, peak)), is_widefield=is_widefield)

    @classmethod
    def with_widths(cls, widths: Values, *, is_widefield: bool) -> Self:
        voxel = np.divide(_WIDEFIELD_UM if is_widefield else _CONFOCAL_UM, widths)
        confocal = None if is_widefield else Confocal(_BLUE, 1.0)
        return cls(_WATER_LENS, _GREEN, confocal, tuple(voxel.tolist()))

    def psf(self) -> Values:
        optics = (self.objective, self.emission, self.confocal)
        psf = microscope_psf(*optics, self._voxel, self.field, self.photons)
        return psf.sum(axis=1) if self.vertical_section else psf

    def extent(self) -> Extent:
        return psf_extent(self.objective, self.emission, self.confocal, self._voxel, self.field)

    @property
    def grid(self) -> Grid:
        return Grid("ZX" if self.vertical_section else "ZYX"[-len(self.voxel) :])

    @property
    def _voxel(self) -> tuple[float, ...]:
        voxel = self.voxel
        return (voxel[0], voxel[-1], voxel[-1]) if self.vertical_section else voxel
