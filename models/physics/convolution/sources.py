"""A blur whose PSF is computed, from a microscope's optics or from beads, and so reported on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.common.grid import Grid
from models.common.shapes import Shape, Values
from models.physics.convolution.beads import psf_from_beads
from models.physics.convolution.instrument import BlurOutline, ConvolutionInstrument
from models.physics.convolution.microscope import Microscope
from models.physics.peaks import half_maximum_widths

_UNRESOLVED_SHARE = 0.9
_BEAD_PASSES = 100  # Of the filters that find them.


def microscope_outline(microscope: Microscope, size: int) -> ConvolutionInstrument:
    extent = microscope.extent()
    largest = extent.largest_shape[:: 2 if microscope.vertical_section else 1]
    guess = _guess(size, microscope.grid, largest)
    return replace(guess, source="optics", largest_shape=largest, work=extent.terms)


def microscope_blur(microscope: Microscope) -> ConvolutionInstrument:
    psf = microscope.psf()
    blur = _reported(psf, microscope.grid, microscope.voxel)
    blur = replace(blur, source="optics", microscope=microscope)
    if psf.max() <= _UNRESOLVED_SHARE:
        return blur
    return blur.warned(
        "psf_undersampled",
        f"{microscope.field}: the PSF is smaller than a voxel, so there is hardly any blur to "
        "undo. Check that voxel_um is in micrometres.",
    )


class Beads(NamedTuple):
    values: Values
    grid: Grid
    field: str
    varies: bool = False

    def outline(self, size: int) -> ConvolutionInstrument:
        guess = _guess(size, Grid(self.grid.axes), self.values.shape)
        return replace(guess, source="beads", work=_BEAD_PASSES * self.values.size)

    def blur(self) -> ConvolutionInstrument:
        psf, found, used, local = psf_from_beads(self.values, self.field, varies=self.varies)
        voxel = [step and step.in_unit("um") for step in self.grid.steps]
        blur = _reported(psf / psf.sum(), replace(self.grid, positions=None), voxel)
        figures = {"beads_found": found, "beads": used, **blur.psf_figures}
        blur = replace(blur, source="beads", psf_figures=figures)
        return replace(blur, positions=local[1]).with_psfs(local[0]) if local else blur


def _guess(size: int, grid: Grid, largest: Shape) -> BlurOutline:
    psf = np.ones(np.minimum(size, largest))
    return BlurOutline(psf, tuple(n // 2 for n in psf.shape), psf_grid=grid)


def _reported(psf: Values, grid: Grid, voxel_um: Sequence[float | None]) -> ConvolutionInstrument:
    center = tuple(size // 2 for size in psf.shape)
    named = set(grid.axes) <= set("ZYX") and len(grid.axes) == psf.ndim
    names = [f"psf_fwhm_{name.lower()}" for name in grid.axes * named or "ZYX"[-psf.ndim :]]
    widths = dict(zip(names, half_maximum_widths(psf, center), strict=True))
    sizes = zip(names, voxel_um, strict=False)
    figures = widths | {f"{name}_um": widths[name] * size for name, size in sizes if size}
    return ConvolutionInstrument(psf, center, psf_grid=grid, psf_figures=figures)
