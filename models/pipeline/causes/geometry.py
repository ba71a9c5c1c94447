"""Whether a scan's own rays contradict its axis, or the direction of its turn."""

import numpy as np

from models.common.errors import Notice, remedy
from models.estimators.problem import DataTerm
from models.physics.rotation_axis import find_axis

_LEAST_ERROR = 0.7  # In cells.
_LEAST_SPAN = np.radians(150)  # Over less, a centre of mass says little of the axis.
_CLEARLY_BETTER = 0.5  # Of the mismatch of opposite rays.


def wrong_geometry(term: DataTerm) -> Notice | None:
    scan = term.instrument.scan(term.data.shape)
    if scan is None or term.data.ndim > 2 or np.ptp(scan.angles) < _LEAST_SPAN:
        return None
    axis = find_axis(term.data, scan.angles, scan.fan_cells)
    if scan.fan_cells and axis and axis.mismatch:
        other = find_axis(term.data, -scan.angles, scan.fan_cells)
        if (
            other
            and other.mismatch is not None
            and other.mismatch < _CLEARLY_BETTER * axis.mismatch
        ):
            message = (
                "Opposite rays agree only if the sample turned the other way. Negate the angles, "
                'or set "check_geometry": true.'
            )
            return Notice("angles_reversed", message, remedy(operator={"check_geometry": True}))
    if not axis or not axis.is_sure or abs(axis.cell - scan.axis_cell) < _LEAST_ERROR:
        return None
    message = (
        f"The views put the rotation axis {axis.cell - scan.axis_cell:+.1f} cells from where it "
        'was taken to be, which doubles edges. Set "center": "auto".'
    )
    return Notice("axis_off", message, remedy(operator={"center": "auto"}))
