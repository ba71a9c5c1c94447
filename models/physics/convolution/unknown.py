"""A blur whose PSF is yet to be found from the measurement."""

from dataclasses import dataclass, field, replace
from typing import NoReturn, Self

from models.common.errors import InputError
from models.common.grid import Grid
from models.common.layout import Layout
from models.common.shapes import Values
from models.physics.convolution.centering import peak_of
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.instrument import NOT_STORED
from models.physics.peaks import half_maximum_widths

_USUAL_ASPECT = 2.5  # Of a stack's voxels, in depth over across.


@dataclass(frozen=True, eq=False)
class UnknownBlur(ConvolutionInstrument):
    """`psf` is a mere shape: the largest that it may have."""

    aspect: float = field(default=_USUAL_ASPECT, metadata=NOT_STORED)

    def for_grid(self, grid: Grid, *, of_truth: bool) -> Self:
        if of_truth:
            self._refuse()
        deep, across = (grid.steps[0], grid.steps[-1]) if len(grid.steps) == 3 else (None, None)
        aspect = deep and across and deep.over(across)
        return replace(self, aspect=abs(aspect)) if aspect else self

    def resembles(self, other: Self) -> bool | None:
        return None

    def for_truth(self, layout: Layout) -> NoReturn:
        self._refuse()

    def _normalized(self) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError(
            "psf_needed",
            '"psf": "auto" is for the operator of an inversion, or one of its channels. Invert a '
            "measurement with it, and use the `psf` of that result.",
        )

    def found(self, psf: Values, width_error: float | None = None) -> ConvolutionInstrument:
        """With its origin in its middle."""
        center = tuple(n // 2 for n in psf.shape)
        widths = half_maximum_widths(psf, center if psf[center] > psf.max() / 2 else peak_of(psf))
        names = (f"psf_fwhm_{name}" for name in "zyx"[-psf.ndim :])
        return ConvolutionInstrument(
            psf,
            center,
            self.boundary,
            source="auto",
            psf_figures=dict(zip(names, widths, strict=True)),
            psf_width_error=width_error if self.psf_width_error is None else self.psf_width_error,
            notices=self.notices,
        )
