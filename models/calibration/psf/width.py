"""The posterior of a PSF's width, from the spectrum and from cross-validation.

The spectrum is precise for points, where the network is biased. The network knows that edges are
sharp, of which the spectrum knows nothing. To both, a soft scene looks like a wider PSF.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from models.calibration.psf.spectrum import LOG_WIDTHS, Spectrum
from models.common.shapes import Shape, Values

DECISIVE = 6.0  # A lead in log evidence.
WIDTH_STEP = 0.18  # Of its logarithm, in cross-validation.
_ALONG_AN_AXIS, _FINE = np.r_[-5:0, 1:6] / 10, np.arange(-10, 7) / 50
_SOFT_SCENE = 2.5  # Its cost: one in four is soft, and one in three of those by just so much.
_LEAST_STD, _DEGREES = 0.02, 6


class Widths(NamedTuple):
    """Factors on the stated PSF, for each axis along which it blurs."""

    estimate: Values
    std: Values
    lead: float
    """Of their log posterior, over the stated widths'."""

    @property
    def factor(self) -> float:
        return float(np.exp(np.log(self.estimate).mean()))


@dataclass(frozen=True)
class WidthPosterior:
    """All stds are those of a width's logarithm."""

    shape: Shape
    """The PSF's."""
    prior_std: float
    spectrum: Spectrum | None
    validated: tuple[float, float] = (0.0, np.inf)
    """The logarithm that cross-validation chose for the last two axes, and its std."""
    knows_proportions: bool = True
    """Whether it takes decisive evidence to change the width along one axis alone."""

    def widths(self, *, is_sharp: bool) -> Widths:
        """The likeliest: if the scene `is_sharp` in places, or whatever it is."""
        axes = np.eye(len(self.shape))[np.array(self.shape) > 1]
        logs, lines = np.outer(LOG_WIDTHS, axes.sum(0)), [axes.sum(0)]
        costs = self._costs(logs, is_sharp, self.spectrum.coarse_costs if self.spectrum else None)
        best, least = logs[costs.argmin()], costs.min()
        # A lens is round, and a stack's depth is sampled otherwise.
        free = [axes[0], axes[1:].sum(0)] if len(axes) == 3 else list(axes)
        for axis in free if len(free) > 1 else ():
            own = self._costs(others := best + np.outer(_ALONG_AN_AXIS, axis), is_sharp)
            if own.min() < least - DECISIVE * self.knows_proportions:
                best, least, lines = others[own.argmin()], own.min(), free
        variance = np.full(len(best), _LEAST_STD**2)
        for line in lines if best.any() else ():
            own = self._costs(others := best + np.outer(_FINE, line), is_sharp)
            best, least = others[own.argmin()], own.min()
            variance += softmax(-own) @ (others - best) ** 2
        widths, stated = axes @ np.exp(best), costs[np.abs(LOG_WIDTHS).argmin()]
        return Widths(widths, widths * np.sqrt(axes @ variance), float(stated - least))

    def _costs(self, logs: Values, is_sharp: bool, spectral: Values | None = None) -> Values:
        """Negative log posteriors."""
        if spectral is None:
            spectral = self.spectrum.costs(logs) if self.spectrum else np.zeros((2, len(logs)))
        chosen, std = self.validated
        off = (logs[:, np.array(self.shape) > 1][:, -2:].mean(1) - chosen) / std
        # Student's t. For a soft scene the chosen width is only a bound.
        validated = (_DEGREES + 1) / 2 * np.log1p(np.square([off, off.clip(0)]) / _DEGREES)
        sharp, soft = spectral + validated + np.square(logs / self.prior_std).max(1) / 2
        return np.asarray(sharp if is_sharp else np.minimum(sharp, soft + _SOFT_SCENE))
