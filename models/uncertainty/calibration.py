"""Scale the predicted std, and size the intervals, by errors that training never saw."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from models.common.shapes import Values
from models.specs.saved_model import Calibration

LEVELS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999)
_LEAST_TAIL_PIXELS = 20  # Outside an interval, for its level to be measured.
_LOG_SCALE_LIMIT = 7.0


@dataclass(frozen=True)
class Errors:
    """Flat arrays, one entry per pixel."""

    error: Values
    std: Values
    truth_std: Values
    owners: Values | None = None
    """The number of the item that each came from."""

    def standardized(self, scale: float) -> Values:
        scores: Values = np.abs(self.error) / np.hypot(scale * self.std, self.truth_std)
        return scores


def calibrate(errors: Errors) -> Calibration:
    def excess(log_scale: float) -> float:
        return float(np.mean(errors.standardized(np.exp(log_scale)) ** 2)) - 1

    low, high = -_LOG_SCALE_LIMIT, _LOG_SCALE_LIMIT
    if excess(low) > 0 > excess(high):
        scale = float(np.exp(brentq(excess, low, high, xtol=1e-3)))
    else:
        # The labels' own noise explains every error, so they cannot correct the network.
        scale = 1.0
    scores = errors.standardized(scale)
    levels = [p for p in LEVELS if p <= 0.5 or (1 - p) * scores.size >= _LEAST_TAIL_PIXELS]
    widths = np.quantile(scores, levels)
    if errors.owners is not None:
        raised = [
            level + min(_sampling_error(scores <= width, errors.owners), (1 - level) / 2)
            for level, width in zip(levels, widths, strict=True)
        ]
        widths = np.quantile(scores, np.maximum.accumulate(raised))
    return Calibration(std_scale=scale, levels=levels, half_widths=widths.tolist())


def _sampling_error(inside: Values, owners: Values) -> float:
    """Of the coverage. Whole items are easy or hard, so it is they that count, not pixels.

    Aiming that much higher makes too narrow an interval rarer than too wide a one.
    """
    pixels = np.bincount(owners)
    shares = np.bincount(owners, inside)[pixels > 0] / pixels[pixels > 0]
    return float(shares.std(ddof=1) / np.sqrt(len(shares))) if len(shares) > 1 else 0.0


def half_width(calibration: Calibration, level: float) -> float:
    """In units of the scaled std. Past the measured levels it grows as a Gaussian's does."""
    gaussian = ndtri((1 + np.array(calibration.levels)) / 2)
    wanted = float(ndtri((1 + level) / 2))
    return wanted * float(np.interp(wanted, gaussian, calibration.half_widths / gaussian))


def coverage(errors: Errors, calibration: Calibration, level: float) -> float:
    scores = errors.standardized(calibration.std_scale)
    return float(np.mean(scores <= half_width(calibration, level)))
