"""Faults of cameras and scanners, whose samples lie on the scene's own grid."""

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.fault import Fault, Parameter
from models.physics.shifting import moved_back, on_axis

_LEAST_SIDE = 8


def camera_faults(data: Values, origin: Shape) -> list[Fault]:
    if data.ndim not in (2, 3) or np.iscomplexobj(data) or min(data.shape[-2:]) < _LEAST_SIDE:
        return []

    def aligned(data: Values, offset: Values) -> Values:
        is_odd = (np.arange(data.shape[-2]) + (origin[-2] if origin else 0)) % 2
        return moved_back(data, offset * on_axis(is_odd - 0.5, -2, data.ndim), -1)

    lines = Fault(
        "line_offset",
        "odd and even lines are offset, as in a bidirectional scan",
        (Parameter("line_offset", 2.0, "samples"),),
        aligned,
        is_rigid=True,
    )
    rows = data.shape[-2]
    jitter = Fault(
        "line_shifts",
        "each line is displaced by an amount of its own, as when a scanner jitters",
        (Parameter("line_shifts", 1.0, "samples"),),
        lambda data, shifts: moved_back(data, on_axis(shifts, -2, data.ndim), -1),
        along=data.ndim - 2,
        unseen=np.vstack([_slow_modes(rows), (-1.0) ** np.arange(rows)]),
        is_rigid=True,
    )
    flicker = Fault(
        "plane_gains",
        "each plane has a brightness of its own, as under a flickering lamp",
        (Parameter("plane_gains", 0.05),),
        lambda data, gains: data * np.exp(-on_axis(gains, 0, data.ndim)),
        along=0,
        unseen=_slow_modes(len(data)),
    )
    return [lines, jitter, flicker] if data.ndim == 3 else [lines, jitter]


def _slow_modes(size: int) -> Values:
    """Such changes are as likely the sample's own, or the sign of a wrong PSF."""
    return np.cos(np.pi * np.outer(range(1 + size // 4), np.arange(size) + 0.5) / size)
