"""What a time-correlated photon counter adds to a curve: dead ends, and dark counts."""

import numpy as np

from models.common.shapes import Values
from models.physics.peaks import half_maximum_widths

_LEAST_RUN = 24  # Samples, to tell a level.
_LEAST_EARLY = 12  # Samples before the pulse, to tell that their level is above zero.
_LEAST_COUNTS = 30  # In the run beside an empty one, to tell its level.
_LEAST_MISSING = 12  # Counts that the empty run should hold. Chance leaves one in 160,000 so empty.
_DARK_SHARE = 0.05  # Of the peak. More is signal.
_LEAD = 5  # In the response's widths, before its peak. No light has come by then.


def recorded_span(curve: Values) -> tuple[int, int]:
    """Without the empty channels at its ends, if dark counts stop there abruptly."""
    lit = np.flatnonzero(curve > 0)
    if not len(lit) or not np.array_equal(curve, np.rint(np.abs(curve))):
        return 0, len(curve)

    def dead(run: int, inward: Values) -> int:
        # Few dark counts need a longer stretch to show their level.
        for beside in (inward[:_LEAST_RUN], inward[: 4 * _LEAST_RUN]):
            is_dark = beside.sum() >= _LEAST_COUNTS and beside.max() < _DARK_SHARE * curve.max()
            is_level = beside[: max(1, len(beside) // 4)].mean() > beside.mean() / 3
            if is_dark and is_level and run * beside.mean() >= _LEAST_MISSING:
                return run
        return 0

    start, stop = int(lit[0]), int(lit[-1]) + 1
    return dead(start, curve[start:]), len(curve) - dead(len(curve) - stop, curve[:stop][::-1])


def onset(response: Values) -> int:
    """A sample before which the pulse has no light."""
    peak = int(np.argmax(response))
    return max(0, peak - round(_LEAD * half_maximum_widths(response, [peak])[0]))


def dark_level(early: Values) -> float:
    """Of samples from before the pulse. 0 unless it is plainly above zero."""
    early = early[np.isfinite(early)]
    is_clear = len(early) >= _LEAST_EARLY and early.mean() > 5 * early.std() / np.sqrt(len(early))
    return float(early.mean()) if is_clear else 0.0


def without_dark_counts(response: Values) -> tuple[Values, float] | None:
    """With their level. Spread over a lifetime, even a few would lift the whole curve."""
    lit, begins = np.flatnonzero(response), onset(response)
    if not len(lit) or not (level := dark_level(response[lit[0] : begins])):
        return None
    freed = np.zeros(len(response))
    freed[begins : lit[-1] + 1] = response[begins : lit[-1] + 1] - level
    return freed, level
