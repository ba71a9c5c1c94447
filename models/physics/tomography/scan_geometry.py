"""Correct a scan's rotation axis and its direction of turn by its own data, and say so."""

from typing import Literal, NamedTuple

import numpy as np

from models.common.errors import InputError, Notice
from models.common.shapes import Values
from models.physics.rotation_axis import Axis, find_axis

_SAME_AXIS = 0.3  # Cells. An axis that is found so near the middle is taken to lie there.
_CLEARLY_BETTER = 0.7  # Of the mismatch of opposite rays.


class ScanGeometry(NamedTuple):
    angles: Values
    center: float | Literal["auto"] | None
    notices: tuple[Notice, ...] = ()

    def warned(self, code: str, message: str) -> "ScanGeometry":
        return self._replace(notices=(*self.notices, Notice(code, message)))


def unbinned(cell: float, factor: int) -> float:
    return (cell + 0.5) * factor - 0.5


def found_geometry(
    given: ScanGeometry,
    sinograms: list[Values],
    fan_cells: float | None,
    binning: int,
    *,
    may_correct: bool,
) -> ScanGeometry:
    """From a few prepared sinograms. `fan_cells` is from a fan's source to its detector."""
    cells = sinograms[0].shape[1]

    def axes(angles: Values) -> list[Axis]:
        found = (find_axis(sinogram, angles, fan_cells) for sinogram in sinograms)
        return [axis for axis in found if axis and 0 <= axis.cell <= cells - 1]

    scan, found = given, axes(given.angles)
    if may_correct and fan_cells and _fit_better(other := axes(-given.angles), found):
        found = other
        scan = scan._replace(angles=-given.angles).warned(
            "rotation_reversed",
            "Opposite rays agree only if the sample turned the other way, so the angles were "
            'negated. To use them as they are, set "check_geometry": false.',
        )
    sure = [axis.cell for axis in found if axis.is_sure]
    guesses, middle = sure or [axis.cell for axis in found] or [0.0], (cells - 1) / 2
    center = float(np.median(guesses))
    scatter = np.median(np.abs(np.subtract(guesses, center)))
    is_sure = bool(sure) and scatter <= 1
    if scatter > max(1, abs(center - middle)):  # Then the data know no better.
        center = middle
    if given.center != "auto":
        if given.center is not None or not is_sure or abs(center - middle) < _SAME_AXIS:
            return scan
        return scan._replace(center=center).warned(
            "axis_found",
            f"The rotation axis was found at cell {unbinned(center, binning):.1f}, not in the "
            "middle. To put it elsewhere, give `center`.",
        )
    if not found and may_correct:
        return scan._replace(center=middle).warned(
            "axis_unsure",
            "The views span too narrow a range, or show too little, to find the rotation axis, so "
            "it was put in the middle. If edges come out doubled or with arcs, give `center`.",
        )
    if not found:
        raise InputError(
            "axis_not_found",
            "operator.center: the views span too narrow a range, or show too little, to "
            "find the rotation axis. Give its cell index.",
        )
    scan = scan._replace(center=center)
    if is_sure:
        return scan
    return scan.warned(
        "axis_unsure",
        f"The rotation axis was put at cell {unbinned(center, binning):.1f}, but these views do "
        "not fix it to a cell. If edges come out doubled or with arcs, try other values of "
        "`center`.",
    )


def _fit_better(these: list[Axis], those: list[Axis]) -> bool:
    """Whether opposite rays clearly agree better."""
    own, others = ([a.mismatch for a in axes if a.mismatch is not None] for axes in (these, those))
    return bool(own and others and np.mean(own) < _CLEARLY_BETTER * np.mean(others))
