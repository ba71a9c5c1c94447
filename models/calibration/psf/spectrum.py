"""What a measurement's power spectrum says of the width of its PSF.

For a Gaussian scene the evidence has a closed form, so all widths can be tried. The scene's own
softness can be one more unknown. What no softness mimics, such as the zeros of a defocus, then
fixes the width.
"""

from typing import Self

import numpy as np

from models.common.shapes import Values, Window
from models.estimators.excerpt import covering_windows
from models.estimators.problem import DataTerm
from models.noise.periodogram import Periodogram, Trend

_SIDES, _MOST_WINDOWS = {1: (1024,), 2: (64, 64), 3: (32, 48, 48)}, 16
LOG_WIDTHS = np.arange(-13, 8) / 10
"""Of the factors on a PSF's width that are always tried."""
_LEAST_DISPERSION, _MOST_FREQUENCIES = 0.25, 600
"""More windows and frequencies lessen the chance errors, but not those of the model."""


class Spectrum:
    """The mean of overlapping windows' periodograms (Welch 1967)."""

    def __init__(self, mean: Periodogram, kernel: Values, floor: Values) -> None:
        self._mean, self._floor, self._passed = mean, floor[None, None], mean.passing(kernel)
        deviances = self._deviances(np.outer(LOG_WIDTHS, np.array(kernel.shape) > 1))
        # It allows for the averaging, and for an uneven spectrum.
        count = len(mean.powers)
        scatter = max(_LEAST_DISPERSION, 2 * float(deviances.min()) / count)
        self.dispersion = scatter * max(1.0, count / _MOST_FREQUENCIES)
        self.coarse_costs = deviances / self.dispersion
        """At `LOG_WIDTHS`."""
        self.stated_deviance = float(deviances[0, np.abs(LOG_WIDTHS).argmin()])

    @classmethod
    def of(cls, term: DataTerm) -> Self | None:
        kernel, correlation = term.instrument.kernel, term.noise.correlation
        if kernel is None or term.instrument.grid.stride > 1 or term.instrument.varies_over:
            return None
        each = [Periodogram.of(term.data[window]) for window in _windows(term)]
        if not (found := [one for one in each if one is not None]):
            return None
        first = found[0]
        powers = np.mean([one.powers * (one.unit / first.unit) ** 2 for one in found], axis=0)
        floor = np.ones(len(powers)) if correlation is None else first.transfer(correlation)
        return cls(first._replace(powers=powers), kernel, floor.clip(1e-3))

    def costs(self, logs: Values) -> Values:
        """(a sharp or a soft scene, candidate), from the (candidate, axis) logarithms of widths."""
        return self._deviances(logs) / self.dispersion

    def _deviances(self, logs: Values) -> Values:
        mean = self._mean
        passed, squares = self._passed(np.exp(logs)), mean.components**2
        directions = [Trend(one / mean.radii**2) for one in squares[1:]]
        softness = [Trend(-4 * np.pi**2 * one, least=0.0) for one in squares]
        fits = (mean.fit(passed, self._floor, directions + more) for more in ([], softness))
        sharp, soft = (fit.costs + np.euler_gamma * len(mean.powers) for fit in fits)
        return np.array([sharp, np.minimum(sharp, soft)])


def _windows(term: DataTerm) -> list[Window]:
    """Those with the most contrast. A clipped spot has sharper edges than the PSF gives."""
    data, saturated = term.data, term.saturated
    if data.ndim not in _SIDES:
        return []
    sides = np.minimum(data.shape, _SIDES[data.ndim]).tolist()
    windows = covering_windows(data.shape, sides, overlap=0.5)
    windows = windows[:: 1 + len(windows) // (8 * _MOST_WINDOWS)]
    usable = [w for w in windows if saturated is None or np.isnan(saturated[w]).all()]
    usable = [w for w in usable if term.measured[w].any()]
    return sorted(usable, key=lambda w: -np.nanstd(data[w]))[:_MOST_WINDOWS]
