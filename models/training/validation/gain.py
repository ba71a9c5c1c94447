"""How much smaller one method's error is than another's, on the same items."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from models.common.shapes import Values


def with_standard_error(
    statistic: Callable[[Values], float], rows: ArrayLike
) -> tuple[float, float]:
    """A function of the mean of `rows`, one for each item, and its jackknife standard error.

    One item tells nothing of the scatter, so its error is NaN.
    """
    values = np.asarray(rows, float)
    count, whole = len(values), statistic(values.mean(axis=0))
    if count < 2:
        return whole, math.nan
    without_each = [statistic(means) for means in (values.sum(axis=0) - values) / (count - 1)]
    return whole, float(np.std(without_each) * math.sqrt(count - 1))


def in_words(gain: float, error: float) -> str:
    return f"{gain:+.2f} ± {error:.2f} dB" if math.isfinite(error) else f"{gain:+.2f} dB"
