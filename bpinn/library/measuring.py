"""Any function of the scene, with its interval, from joint draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bpinn.encoding import as_numbers
from bpinn.errors import InputError
from bpinn.library.rows import Estimate
from models.common.shapes import Values
from models.uncertainty.derived import interval_of
from models.uncertainty.regions import draws_for_moments


def draws_for(scene_size: int, wanted: int | None) -> int:
    if wanted is not None and wanted < 2:
        raise InputError("invalid_request", "samples: an interval needs at least two.")
    return wanted or draws_for_moments(scene_size)


def estimate_from(function: Callable[[Values], Any], draws: Values, level: float) -> Estimate:
    values = as_numbers([function(np.array(draw, _double(draw))) for draw in draws], "function")
    if values.dtype.kind not in "biuf":
        raise InputError(
            "invalid_request",
            f"function: it returns {values.dtype} values, and an interval needs real numbers.",
        )
    values = values.astype(float)
    if failed := int((~np.isfinite(values)).reshape(len(values), -1).any(axis=1).sum()):
        raise InputError(
            "not_finite",
            f"function: it gave None, NaN or infinity for {failed} of {len(values)} draws. "
            "It must have a value for every plausible scene.",
        )
    lower, upper = interval_of(values, level)
    figures = {"estimate": values.mean(0), "std": values.std(0, ddof=1)}
    figures |= {"lower": lower, "upper": upper, "probability_positive": (values > 0).mean(0)}
    name = getattr(function, "__name__", "").strip("<>")
    return Estimate(name=name, **{key: v if v.ndim else float(v) for key, v in figures.items()})


def _double(draw: Values) -> np.dtype[Any]:
    """A sum over many values in single precision would lose more than the draws differ."""
    return np.result_type(draw.dtype, np.float64)
