"""Where an array's samples lie, as far as its file or the request says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from models.common.shapes import Values

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNITS = {
    **{prefix + base: (size, base) for prefix, size in _PREFIXES.items() for base in "ms"},
    **dict.fromkeys(("micron", "microns", "micrometer", "micrometre"), (1e-6, "m")),
    **dict.fromkeys(("å", "angstrom"), (1e-10, "m")),
}
_NO_UNITS = ("", "pixel", "pixels", "px", "index", "channel", "sample", "inch")
"""A size in inches is one for printing."""
_MOST_DRIFT, _MOST_JUMP = 0.05, 2.5  # Of the step. Rounded positions jitter, but do neither.


class Step(NamedTuple):
    size: float
    """Negative along a falling axis."""
    unit: str | None
    """None: that of whatever it is compared with."""

    def over(self, other: Self) -> float | None:
        """None unless the units are of one kind."""
        if self.unit is None or other.unit is None:
            return abs(self.size / other.size)
        own, others = (unit.strip().lower() for unit in (self.unit, other.unit))
        (size, kind), (other_size, other_kind) = (_UNITS.get(u, (1.0, u)) for u in (own, others))
        comparable = kind == other_kind and kind not in _NO_UNITS
        return self.size * size / (other.size * other_size) if comparable else None

    def in_unit(self, unit: str) -> float | None:
        """None unless it has a unit of that kind."""
        ratio = self.over(type(self)(1.0, unit)) if self.unit else None
        return ratio and abs(ratio)


@dataclass(frozen=True, eq=False)
class Grid:
    axes: str = ""
    steps: Sequence[Step | None] = ()
    """One for each axis, or none at all."""
    positions: Values | None = None
    """Along the last axis, of signals whose table has an axis."""

    def along(self, axes: Sequence[int]) -> Self:
        names = "".join(self.axes[axis] for axis in axes) if self.axes else ""
        steps = [self.steps[axis] for axis in axes if self.steps]
        positions = self.positions if list(axes) == [len(self.steps) - 1] else None
        return replace(self, axes=names, steps=steps, positions=positions)

    def scaled(self, factor: float) -> Self:
        return replace(
            self, steps=[step and Step(step.size * factor, step.unit) for step in self.steps]
        )

    @property
    def is_uneven(self) -> bool:
        if self.positions is None or len(self.positions) < 7:
            return False
        steps = np.abs(np.diff(self.positions))
        thirds = [part.mean() for part in np.array_split(steps, 3)]
        return bool(
            np.ptp(thirds) > _MOST_DRIFT * steps.mean() or steps.max() > _MOST_JUMP * steps.mean()
        )


class Axis(NamedTuple):
    """Where the samples of a signal lie."""

    positions: Values
    heading: str = ""
    """Such as "time [s]"."""
