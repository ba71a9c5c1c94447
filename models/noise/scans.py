"""The faults of a scan that add to its line integrals: one level a view, and one a cell."""

from dataclasses import replace

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Values
from models.noise.air import find_air
from models.noise.nuisance import Nuisance
from models.noise.stripes import find_stripes
from models.physics.instrument import Scan

_OFF = 'To use the scan as it is, give the operator "clean": false.'


def scan_faults(data: Values, stds: Values, scan: Scan) -> tuple[list[Nuisance], list[Notice]]:
    data, stds = (
        np.broadcast_to(one, data.shape).swapaxes(scan.cell_axis, -1) for one in (data, stds)
    )
    found, notices = [], []
    if air := find_air(data, scan.axis_cell):
        found.append(air)
        data, low, high = data - air.estimate, air.estimate.min(), air.estimate.max()
        message = (
            f"The air beside the sample reads {low:.3g} to {high:.3g}, not 0, so the flat field "
            f"does not match the beam of each view. That level was taken off. {_OFF}"
        )
        notices.append(Notice("beam_strength", message))
    if stripes := find_stripes(data, stds, scan.angles, scan.axis_cell):
        found.append(stripes)
        sizes = np.abs(stripes.estimate[0])
        message = (
            f"{np.count_nonzero(sizes)} of {sizes.size} cells read too high or too low in every "
            f"view, by up to {sizes.max():.3g}, which gives rings. That was taken off. {_OFF}"
        )
        notices.append(Notice("stripes", message))
    return [_swapped(one, scan.cell_axis) for one in found], notices


def _swapped(nuisance: Nuisance, axis: int) -> Nuisance:
    """Its shared axes are the first, or all the others, so they stay."""
    axis = axis % nuisance.estimate.ndim - nuisance.estimate.ndim  # The modes have one more.
    estimate, modes = (one.swapaxes(axis, -1) for one in (nuisance.estimate, nuisance.modes))
    return replace(nuisance, estimate=estimate, modes=modes)
