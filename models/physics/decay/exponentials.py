"""The curve that each lifetime gives, and how late an instrument's response comes."""

from typing import Literal

import numpy as np
import scipy
from scipy.optimize import minimize_scalar, nnls

from models.common.shapes import Values
from models.physics.peaks import half_maximum_widths
from models.physics.responses import shifted

Form = Literal["decay", "inversion_recovery", "saturation_recovery"]
_FORMS = {"decay": (0, 1), "inversion_recovery": (1, -2), "saturation_recovery": (1, -1)}
"""k = a + b exp(−t/τ), from t = 0 on."""
_FITTED_LIFETIMES, _MOST_FITTED_TIMES = 24, 1 << 15
_TRIALS = 9  # Of shifts, up to the response's width either way.
_CLEARLY_BETTER = 0.8  # Of the squared misfit.


def curves(times: Values, lifetimes: Values, form: Form, response: Values | None) -> Values:
    """(time, lifetime)."""
    level, size = _FORMS[form]
    if response is None:
        table = level + size * np.exp(-times.clip(0)[:, None] / lifetimes)
        return np.asarray(table * (times >= 0)[:, None])
    order = np.argsort(times, kind="stable")
    light, steps = response[order], np.diff(times[order])
    # Each sample of the response starts a decay, and a recursion sums them.
    if np.allclose(steps, steps.mean(), rtol=1e-6, atol=0):
        kept = np.exp(-steps.mean() / lifetimes)
        excited = np.column_stack([scipy.signal.lfilter([1], [1, -share], light) for share in kept])
    else:
        excited = np.outer(light, np.ones(len(lifetimes)))
        for index, step in enumerate(steps):
            excited[index + 1] += excited[index] * np.exp(-step / lifetimes)
    return np.asarray((level * light.cumsum()[:, None] + size * excited)[np.argsort(order)])


def best_shift(
    curve: Values, times: Values, lifetimes: Values, form: Form, response: Values
) -> float:
    """A detector's delay depends on the colour, which differs for the response. 0 if unclear."""
    known, order = np.isfinite(curve), np.argsort(times)
    if not _FITTED_LIFETIMES < known.sum() <= _MOST_FITTED_TIMES or not curve[known].any():
        return 0.0
    peak = int(np.argmax(response[order]))
    reach = half_maximum_widths(response[order], [peak])[0] * np.gradient(times[order])[peak]
    few, data = np.geomspace(lifetimes.min(), lifetimes.max(), _FITTED_LIFETIMES), curve[known]
    weights = (np.abs(data) + np.abs(data).max() / 100) ** -0.5  # About those of counts.

    def misfit(delay: float) -> float:
        table = curves(times, few, form, shifted(response, times, delay))[known]
        design = np.column_stack([table, np.ones(len(data))]) * weights[:, None]
        return float(nnls(design, data * weights, maxiter=100 * len(few))[1] ** 2)

    trials, step = np.linspace(-reach, reach, _TRIALS, retstep=True)
    near = min(trials, key=misfit)
    bounds = (float(near - step), float(near + step))
    best = minimize_scalar(
        misfit, bounds=bounds, method="bounded", options={"xatol": float(step) / 100}
    )
    return float(best.x) if best.fun < _CLEARLY_BETTER * misfit(0.0) else 0.0
