"""One slice of a measurement, and what an estimator makes of it, in the user's units."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from models.specs.arrays import Values
from models.specs.base import Notice
from models.specs.operators.instrument import Instrument
from models.specs.outcome import Progress

_POOR_MISFIT = 1.5

Window = tuple[slice, ...]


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


@dataclass(frozen=True, eq=False)
class Section(Slice):
    """A slice or a tile of one, with all that an estimator needs to know of it."""

    instrument: Instrument
    prior_mean: Values | None
    reference: Values | None
    tile: int = 0


@dataclass
class Estimate:
    on_result: dict[str, Values]
    on_data: dict[str, Values] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    samples: Values | None = None


class Patch(NamedTuple):
    """An estimate, and where in which slice it belongs. An empty window is the whole."""

    slice_index: int
    estimate: Estimate
    on_result: Window = ()
    on_data: Window = ()


class Estimator(Protocol):
    batch: int
    """How many slices it likes at once."""
    bytes_per_pixel: int
    """Of working memory, at most."""

    def __call__(self, sections: list[Section], progress: Progress) -> list[Estimate]: ...

    def settled(self, samples: list[Section], overview: Section, progress: Progress) -> Self:
        """With every number fixed that the tiles of one slice must share.

        `samples` are small parts of the slice, and `overview` is all of it, thinned.
        """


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
