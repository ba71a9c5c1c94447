"""The width of a peak, and the place of a minimum between samples."""

from collections.abc import Sequence

import numpy as np

from models.common.shapes import Values


def half_maximum_widths(values: Values, peak: Sequence[int] | Values) -> list[float]:
    """The full width at half maximum along each axis through a peak, in samples."""
    widths = []
    for axis, at in enumerate(peak):
        line, width = values[*peak[:axis], :, *peak[axis + 1 :]], 0.0
        for side in (line[at:], line[at::-1]):
            below = np.flatnonzero(side < side[0] / 2)
            if not below.size or not (end := below[0]):
                width += len(side) - 0.5
                continue
            width += end - (side[0] / 2 - side[end]) / (side[end - 1] - side[end])
        widths.append(float(width))
    return widths


def lowest(costs: Values) -> float:
    """The index of the least, between samples by a parabola."""
    best = int(np.argmin(costs))
    left, middle, right = np.pad(costs, 1, constant_values=np.inf)[best : best + 3]
    curvature = left - 2 * middle + right
    return best + (float((left - right) / (2 * curvature)) if 0 < curvature < np.inf else 0.0)
