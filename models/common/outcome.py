"""What a job's computation hands back, and how it reports on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from models.common.errors import DivergedError, Notice
from models.common.grid import Axis
from models.common.shapes import Values

Figure = float | int | str
Progress = Callable[[float, str], None]
"""Takes the share that is done and a message. It raises when the work should stop."""
Curves = dict[str, list[float]]
Plot = Callable[[Curves], None]
FitGrade = Literal["good", "doubtful", "poor", ""]
"""Whether a result explains its measurements. Empty where nothing was judged."""


def part_of(
    progress: Progress, done: float, whole: float, size: float = 1, note: str = ""
) -> Progress:
    """For a part of that size, which follows what is done of the whole."""
    return lambda share, message: progress((done + share * size) / whole, message + note)


@dataclass(frozen=True)
class Along:
    """Sample i of a result's axis lies at position start + step · i on this axis of the input."""

    axis: int
    step: float = 1.0
    start: float = 0.0


@dataclass(frozen=True)
class ResultSpacing:
    """Lengths that the instrument sets, in whatever unit the user measured it in."""

    pixel: float
    detector_cell: float | None
    """Where rays are parallel, so that stacked slices are as far apart as the detector's rows."""
    axes: int = 2
    """How many of the result's last axes have that pixel."""
    unit: str = ""


@dataclass(frozen=True)
class Output:
    values: Values
    axes: str
    """One letter per axis, or empty where the input named none."""
    along: tuple[Along | None, ...]
    """One entry per axis. None where the input has no such axis."""
    spacing: ResultSpacing | None = None
    axis: Axis | None = None
    """Of the last axis, where the instrument says what it stands for."""


@dataclass(frozen=True)
class RegionEstimate:
    name: str
    estimate: float
    std: float
    lower: float
    upper: float
    probability_positive: float
    file: str = ""
    channel: str = ""
    plane: str = ""
    statistic: str = ""
    background: str = ""
    over: str = ""
    level: float = 0.0
    unit: str = ""


@dataclass(frozen=True)
class CalibratedParameter:
    name: str
    estimate: float
    std: float
    unit: str


@dataclass
class Outcome:
    arrays: dict[str, Output] = field(default_factory=dict)
    summary: dict[str, Figure] = field(default_factory=dict)
    per_slice: dict[str, list[float]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    regions: list[RegionEstimate] = field(default_factory=list)
    fit: FitGrade = ""
    calibration: list[CalibratedParameter] = field(default_factory=list)

    @property
    def finite_summary(self) -> dict[str, Figure]:
        """JSON has no NaN, and a null would change a field's type."""
        figures = self.summary.items()
        return {name: v for name, v in figures if isinstance(v, str) or math.isfinite(v)}

    @property
    def calibration_rows(self) -> list[dict[str, Figure]]:
        """As JSON. To leave out a row that is not finite would hide that the fit had failed."""
        for one in self.calibration:
            if not (math.isfinite(one.estimate) and math.isfinite(one.std)):
                raise DivergedError(
                    f'The calibration diverged: {one.name} is not finite. Set "calibrate": false.'
                )
        return [
            {"name": p.name, "estimate": float(p.estimate), "std": float(p.std), "unit": p.unit}
            for p in self.calibration
        ]
