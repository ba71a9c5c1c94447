"""The level that lies under a measured response."""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Tag

from models.common.errors import Notice
from models.common.shapes import Values
from models.specs.arrays import Arrays
from models.specs.base import Number, by_form

Background = Annotated[
    Annotated[Literal["auto"], Tag("<text>")] | Annotated[Number, Tag("<number>")],
    by_form("background", 'should be a number, or "auto"'),
]


def without_background(
    response: Values,
    background: Background,
    arrays: Arrays,
    estimate: Callable[[Values], tuple[Values, list[Notice]]],
) -> tuple[Values, list[Notice]]:
    if background != "auto":
        return response - background, []
    untouched: tuple[Values, list[Notice]] = (response, [])
    return arrays.computed(lambda: estimate(response), untouched)
