"""One slice of a measurement, and what an estimator makes of it, in the user's units."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models.specs.arrays import Values
from models.specs.base import Notice
from models.specs.outcome import DivergedError

_POOR_MISFIT = 1.5
_SINGLE_RANGE = (1e-30, 1e37)


@dataclass(frozen=True, eq=False)
class Slice:
    index: int
    data: Values
    """In double precision, with NaN where nothing was measured."""
    noise_stds: Values | None

    @cached_property
    def measured(self) -> Values:
        return np.isfinite(self.data)

    @property
    def count(self) -> int:
        """How many real numbers were measured."""
        return int(self.measured.sum()) * (2 if np.iscomplexobj(self.data) else 1)

    def misfit(self, residual: Values, stds: Values | float) -> float:
        scores = residual[self.measured] / np.broadcast_to(stds, residual.shape)[self.measured]
        return float(np.sum(np.abs(scores) ** 2) / self.count)


@dataclass
class Estimate:
    on_result: dict[str, Values]
    on_data: dict[str, Values] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    samples: Values | None = None


def interval(mean: Values, reach: Values, *, nonnegative: bool = False) -> tuple[Values, Values]:
    """(lower, upper). For a complex mean, those of its magnitude."""
    is_complex = np.iscomplexobj(mean)
    centre = np.abs(mean) if is_complex else mean
    lower = centre - reach
    return lower.clip(0) if nonnegative or is_complex else lower, centre + reach


def fit_notices(misfit: float, count: int) -> list[Notice]:
    # With few samples, chance alone moves the misfit.
    if misfit <= _POOR_MISFIT + 3 * math.sqrt(2 / count):
        return []
    return [
        Notice(
            "poor_fit",
            f"The residual is {math.sqrt(misfit):.3g} times the noise, so the result does not "
            "explain the measurement and its uncertainty is too narrow. Check the operator and "
            "the noise level.",
        )
    ]


class SliceArrays:
    """Named results as (slice, ...), in single precision unless their values need more."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.arrays: dict[str, Values] = {}

    def put(self, index: int, slices: dict[str, Values]) -> None:
        for name, values in slices.items():
            peak = float(np.abs(values).max())
            if not math.isfinite(peak):
                raise DivergedError(
                    f"The computation diverged: {name} is not finite. Check that the noise level "
                    "and the prior are in the measurement's units."
                )
            fits = peak == 0 or _SINGLE_RANGE[0] < peak < _SINGLE_RANGE[1]
            dtype = np.result_type(
                np.float32 if fits else np.float64, 1j if np.iscomplexobj(values) else 1
            )
            kept = self.arrays.get(name)
            if kept is None:
                kept = np.zeros((self._count, *values.shape), dtype)
            self.arrays[name] = kept.astype(np.result_type(kept, dtype), copy=False)
            self.arrays[name][index] = values
