"""What describes a blur: one PSF or a grid of them, with their origin and their source."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from models.common.grid import Grid
from models.common.shapes import Shape, Values
from models.physics.convolution.microscope import Microscope
from models.physics.convolution.varying import Positions
from models.physics.instrument import NOT_STORED, Instrument

Boundary = Literal["open", "periodic", "zero"]


@dataclass(frozen=True, eq=False)
class Blur(Instrument):
    psf: Values
    center: tuple[int, ...]
    boundary: Boundary = "open"
    downsample: int = 1
    psf_grid: Grid = field(default=Grid(), metadata=NOT_STORED)
    """What is yet to be matched with the grid that it blurs."""
    source: Literal["psf", "optics", "beads", "auto"] = field(default="psf", metadata=NOT_STORED)
    psf_figures: dict[str, float] = field(default_factory=dict, metadata=NOT_STORED)
    """Of a PSF from optics or from beads."""
    psf_width_error: float | None = None
    local_psfs: Values | None = None
    """A grid of PSFs, with one axis of the grid for each of theirs. `psf` is then their mean."""
    positions: Positions | None = None
    microscope: Microscope | None = field(default=None, metadata=NOT_STORED)
    """Whose PSF it is, on the same grid."""

    @property
    def varies_over(self) -> Shape:
        return tuple(math.ceil(nodes[-1] + max(0, nodes[0])) + 1 for nodes in self.positions or ())

    @property
    def psfs(self) -> Values:
        return self.psf if self.local_psfs is None else self.local_psfs

    def with_psfs(self, psfs: Values, center: Shape | None = None) -> Self:
        """Other `psfs`. Without a `center`, their arrays have grown equally on both sides."""
        ndim = self.psf.ndim
        grown = np.subtract(psfs.shape[-ndim:], self.psf.shape) // 2
        center = center or tuple(np.add(self.center, grown).tolist())
        if psfs.ndim == ndim:
            return replace(self, psf=psfs, center=center)
        return replace(self, psf=psfs.mean(tuple(range(ndim))), local_psfs=psfs, center=center)
