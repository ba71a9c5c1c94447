"""The noise of many curves, from what fits to them leave."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from models.common.shapes import Values
from models.noise.poisson import Detector
from models.specs.noise import GaussianNoise, Noise, PoissonNoise

Fitter = Callable[[Values, Values], tuple[Values, Values]]
"""From curves and their variances, to the fitted curves and the degrees of freedom of each."""

_ROUNDS = 3
_MOST_SQUARE = 16.0  # In variances. More is a spike, or a fault of the fit.
_LEAST_STD = 1e-5  # Of the peak. Data with no noise to be seen still have their rounding.
_LIKE_COUNTS = 1.5


def curve_detector(curves: Values, given: Noise | None, fit: Fitter) -> Detector:
    """variance = gain · signal + read_std², with whatever the request leaves out. NaN is a gap.

    It goes by the steps between neighbouring residuals, so a smooth misfit does not pass for noise.
    """
    gain = 0.0 if isinstance(given, GaussianNoise) else None
    read_std: float | None = None
    if isinstance(given, PoissonNoise):
        gain, read_std = given.gain, given.read_std
    if gain is not None and read_std is not None:
        return Detector(gain, 0.0, read_std)
    peak = float(np.nanmax(np.abs(curves))) or 1.0
    scaled, known = curves / peak, curves[np.isfinite(curves)]
    terms = np.array([gain and gain / peak, read_std and (read_std / peak) ** 2], float)
    free, variances = np.isnan(terms), np.ones(curves.shape)
    for turn in range(_ROUNDS):
        fitted, degrees = fit(scaled, variances)
        counts = np.isfinite(curves).sum(1)
        squares = np.diff(scaled - fitted) ** 2 / 2 * (counts / (counts - degrees).clip(1))[:, None]
        used = np.isfinite(squares)
        signal, squares = ((fitted[:, 1:] + fitted[:, :-1]) / 2)[used].clip(0), squares[used]
        design = np.column_stack([signal, np.ones_like(signal)])
        if not len(squares):
            return Detector(gain or 0.0, 0.0, read_std or _LEAST_STD * peak)
        expected = design @ terms if turn else np.zeros_like(signal)
        # In the dark, one photon is many stds.
        expected = expected + (terms[0] ** 2 if turn else squares.mean()) + _LEAST_STD**2
        squares = np.minimum(squares, _MOST_SQUARE * expected) if turn else squares
        rest = squares - design[:, ~free] @ terms[~free]
        terms[free] = nnls(design[:, free] / expected[:, None], rest / expected)[0]
        variances = terms[0] * fitted.clip(terms[0]) + terms[1] + _LEAST_STD**2
    found = Detector(terms[0] * peak, 0.0, float(np.sqrt(terms[1] + _LEAST_STD**2)) * peak)
    counting = Detector(1.0 if gain is None else gain, 0.0, read_std or 0.0)
    if not counting.gain or (known < 0).any() or (known % counting.gain).any():
        return found
    levels = 1 + np.quantile(signal, [0.1, 0.9]) * peak
    are_counts = np.abs(np.log(found.variance(levels) / counting.variance(levels))).max()
    return counting if not known.any() or are_counts < np.log(_LIKE_COUNTS) else found
