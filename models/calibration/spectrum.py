"""What a measurement's power spectrum says of the width of its PSF.

For a Gaussian scene the evidence has a closed form, so all widths can be tried, where a score has
false roots. The scene's own softness can be one more unknown. What no softness mimics, such as the
zeros of a defocus, then fixes the width.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from models.common.shapes import Values, Window
from models.estimators.excerpt import covering_windows
from models.estimators.problem import DataTerm
from models.noise.periodogram import Periodogram, Trend

_SIDES, _MOST_WINDOWS = {1: (1024,), 2: (64, 64), 3: (32, 48, 48)}, 16
_COARSE, _ALONG_AN_AXIS = np.arange(-13, 8) / 10, np.r_[-5:0, 1:6] / 10
_FINE = np.arange(-10, 7) / 50
"""Logarithms of the factors that are tried."""
_STATED = int(np.abs(_COARSE).argmin())
DECISIVE = 6.0  # A lead in log evidence.
_SOFT_SCENE = 2.5  # Its cost: one in four is soft, and one in three of those by just so much.
_LEAST_STD = 0.02
_LEAST_DISPERSION = 0.25  # More windows lessen the chance errors, but not those of the model.


class Widths(NamedTuple):
    """Factors on the stated PSF, for each axis along which it blurs."""

    estimate: Values
    std: Values
    lead: float
    """Of their log posterior, over the stated widths'."""

    @property
    def factor(self) -> float:
        return float(np.exp(np.log(self.estimate).mean()))


class Spectrum:
    """The mean of overlapping windows' periodograms (Welch 1967)."""

    def __init__(self, mean: Periodogram, kernel: Values, floor: Values, prior_std: float) -> None:
        self._mean, self._floor, self._prior_std = mean, floor[None, None], prior_std
        self._passed = mean.passing(kernel)
        self._axes = np.eye(kernel.ndim)[np.array(kernel.shape) > 1]
        self._logs = np.outer(_COARSE, self._axes.sum(0))
        self._coarse = self._deviances(self._logs)

    @classmethod
    def of(cls, term: DataTerm, prior_std: float) -> Self | None:
        """`prior_std` is that of the logarithm of a width."""
        kernel, correlation = term.instrument.kernel, term.noise.correlation
        if kernel is None or term.instrument.grid.stride > 1 or term.instrument.varies:
            return None
        each = [Periodogram.of(term.data[window]) for window in _windows(term)]
        if not (found := [one for one in each if one is not None]):
            return None
        first = found[0]
        powers = np.mean([one.powers * (one.unit / first.unit) ** 2 for one in found], axis=0)
        floor = np.ones(len(powers)) if correlation is None else first.transfer(correlation)
        return cls(first._replace(powers=powers), kernel, floor.clip(1e-3), prior_std)

    def widths(self, *, is_sharp: bool) -> Widths:
        """The likeliest: if the scene `is_sharp` in places, or whatever it is."""
        costs = self._costs(self._logs, is_sharp, self._coarse)
        best, least, lines = self._logs[costs.argmin()], costs.min(), [self._axes.sum(0)]
        for axis in self._axes if len(self._axes) > 1 else ():
            own = self._costs(others := best + np.outer(_ALONG_AN_AXIS, axis), is_sharp)
            if own.min() < least - DECISIVE:
                best, least, lines = others[own.argmin()], own.min(), list(self._axes)
        variance = np.full(len(best), _LEAST_STD**2)
        for line in lines if best.any() else ():
            own = self._costs(others := best + np.outer(_FINE, line), is_sharp)
            best, least = others[own.argmin()], own.min()
            variance += softmax(-own) @ (others - best) ** 2
        widths = self._axes @ np.exp(best)
        return Widths(widths, widths * np.sqrt(self._axes @ variance), costs[_STATED] - least)

    def lead_of(self, factor: float) -> float:
        """Of that width's log evidence over the stated one's, for a scene with sharp details."""
        sharp = self._coarse[0] / self._dispersion
        return float(sharp[_STATED] - np.interp(np.log(factor), _COARSE, sharp))

    @property
    def is_soft(self) -> bool:
        """Whether it is softer than any PSF that was tried would make a sharp scene."""
        return bool(self._coarse[0].argmin() == len(_COARSE) - 1)

    @cached_property
    def _dispersion(self) -> float:
        """Of one frequency's deviance. It allows for the averaging and for an uneven spectrum."""
        return max(_LEAST_DISPERSION, 2 * float(self._coarse.min()) / len(self._mean.powers))

    def _costs(self, logs: Values, is_sharp: bool, deviances: Values | None = None) -> Values:
        """Negative log posteriors."""
        sharp, soft = (self._deviances(logs) if deviances is None else deviances) / self._dispersion
        prior = np.square(logs / self._prior_std).max(1) / 2
        return np.asarray((sharp if is_sharp else np.minimum(sharp, soft + _SOFT_SCENE)) + prior)

    def _deviances(self, logs: Values) -> Values:
        """(a sharp or a soft scene, candidate), for these logarithms of the widths."""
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
