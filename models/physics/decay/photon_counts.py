"""What a time-correlated photon counter adds to a curve: dead ends, and dark counts."""

import numpy as np

from models.common.shapes import Values
from models.physics.peaks import half_maximum_widths

_LEAST_RUN = 24  # Samples, to tell a level.
_LEAST_COUNTS = 30  # In the run beside an empty one. Chance then leaves none so empty.
_DARK_SHARE = 0.05  # Of the peak. More is signal.
_LEAD = 5  # In the response's widths, before its peak. No light has come by then.


def recorded_span(curve: Values) -> tuple[int, int]:
    """Without the empty channels at its ends, if dark counts stop there abruptly."""
    lit = np.flatnonzero(curve > 0)
    if not len(lit) or not np.array_equal(curve, np.rint(np.abs(curve))):
        return 0, len(curve)

    def dead(run: int, beside: Values) -> int:
        is_dark = beside.sum() >= _LEAST_COUNTS and beside.max() < _DARK_SHARE * curve.max()
        is_level = beside[: _LEAST_RUN // 4].mean() > beside.mean() / 3
        return run if run >= _LEAST_RUN and is_dark and is_level else 0

    start, stop = int(lit[0]), int(lit[-1]) + 1
    before, after = curve[start:][:_LEAST_RUN], curve[:stop][::-1][:_LEAST_RUN]
    return dead(start, before), len(curve) - dead(len(curve) - stop, after)


def onset(response: Values) -> int:
    """A sample before which the pulse has no light."""
    peak = int(np.argmax(response))
    return max(0, peak - round(_LEAD * half_maximum_widths(response, [peak])[0]))


def dark_level(early: Values) -> float:
    """Of samples from before the pulse. 0 unless it is plainly above zero."""
    early = early[np.isfinite(early)]
    is_clear = len(early) >= _LEAST_RUN and early.mean() > 5 * early.std() / np.sqrt(len(early))
    return float(early.mean()) if is_clear else 0.0


def without_dark_counts(response: Values) -> tuple[Values, float] | None:
    """With their level. Spread over a lifetime, even a few would lift the whole curve."""
    lit, begins = np.flatnonzero(response), onset(response)
    if not len(lit) or not (level := dark_level(response[lit[0] : begins])):
        return None
    freed = np.zeros(len(response))
    freed[begins : lit[-1] + 1] = response[begins : lit[-1] + 1] - level
    return freed, level
