"""Faults of a picture whose scene is symmetric about an axis."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from models.common.errors import Notice, remedy
from models.common.shapes import Values
from models.physics.fault import Alternative, Fault, Parameter
from models.physics.shifting import moved_back, turned_back


def axis_faults(data: Values, center: float) -> list[Fault]:
    offset = Fault(
        "axis_offset",
        "the axis is not where it was taken to be",
        (Parameter("axis_offset", 2.0, "columns"),),
        lambda data, offset: moved_back(data, offset, -1),
        lambda abel, offset: replace(abel, axis_offset=float(offset[0])),
        is_rigid=True,
    )
    tilt = Fault(
        "axis_tilt",
        "the axis leans, so the picture was turned upright",
        (Parameter("axis_tilt", 3.0, "deg"),),
        lambda data, angle: turned_back(data, angle[0], 0, 1, center),
        is_rigid=True,
    )
    return [offset, tilt] if data.ndim == 2 else [offset]


def half_pictures(abel: Any, data: Values) -> Iterator[Alternative]:
    for column in (0, data.shape[-1] - 1):
        message = (
            "The picture fits far better as one side of the scene, with the axis on column "
            f'{column}. If so, set "center": {column}.'
        )
        notice = Notice("axis_off", message, remedy(operator={"center": column}))
        yield Alternative(notice, replace(abel, center=float(column)), data)
