"""A second peak in a response that the curves do not show, as from a reflection in its own path."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.optimize import nnls

from models.common.shapes import Values
from models.physics.decay.exponentials import Form, curves
from models.physics.peaks import half_maximum_widths

_LEAST_HEIGHT, _APART = 0.01, 5  # Of the main peak's height, and in its widths.
_MOST_PEAKS, _LIFETIMES, _MOST_TIMES = 4, 24, 1 << 15
_ECHOED = 0.25  # Of what the peak should add to the curve. A true afterpulse adds all of it.
_LEAST_EVIDENCE = 25.0  # In variances of the fit's residual.


class StrayPeak(NamedTuple):
    sample: int
    time: float
    share: float
    """Of the response's light."""
    response: Values
    """Without it."""

    def describe(self) -> str:
        return (
            f"The response has a second peak at {self.time:.4g} (sample {self.sample}), with "
            f"{self.share:.0%} of its light, which the curves do not show. It was left out. Check "
            "the response for a reflection, or set it to zero there."
        )


def stray_peak(
    curve: Values, times: Values, lifetimes: Values, form: Form, response: Values
) -> StrayPeak | None:
    """The highest peak whose echo the curve lacks. NaN is a gap in the curve."""
    order, known = np.argsort(times), np.isfinite(curve)
    light, main = response[order], int(np.argmax(response[order]))
    if not _LIFETIMES < known.sum() <= _MOST_TIMES or not curve[known].any():
        return None
    reach = round(_APART * half_maximum_widths(light, [main])[0])
    places = scipy.signal.find_peaks(light, prominence=_LEAST_HEIGHT * light[main])[0]
    places = places[np.abs(places - main) > reach]
    few, data = np.geomspace(lifetimes.min(), lifetimes.max(), _LIFETIMES), curve[known]
    weights = (np.abs(data) + np.abs(data).max() / 100) ** -0.5  # About those of counts.
    for place in places[np.argsort(-light[places])][:_MOST_PEAKS]:
        # Its own afterpulses go with it.
        distances = np.abs(np.argsort(order) - np.array([[place], [main]]))
        part = response * (distances[0] <= 2 * reach) * (distances[0] < distances[1])
        rest, echoes = (curves(times, few, form, one)[known] for one in (response - part, part))
        design = np.column_stack([rest, np.ones(len(data))]) * weights[:, None]
        amounts = nnls(design, data * weights, maxiter=100 * _LIFETIMES)[0]
        echo = echoes @ amounts[:-1] * weights
        # With the echo as one more curve, the fit tells how much of it there is.
        fitted, misfit = nnls(np.c_[design, echo], data * weights, maxiter=100 * _LIFETIMES)
        if fitted[-1] < _ECHOED and echo @ echo > _LEAST_EVIDENCE * misfit**2 / len(data):
            share = float(part.sum() / response.sum())
            return StrayPeak(
                int(order[place]),
                float(times[order[place]]),
                share,
                (response - part) / (1 - share),
            )
    return None
