"""Plans without their numerics. They have the shapes, costs and refusals, but cannot be run."""

from collections.abc import Callable
from typing import TypeVar

from models.common.errors import InputError
from models.specs.arrays import Arrays, ArraySource

_Result = TypeVar("_Result")


class Outlines(Arrays):
    def __init__(self, source: ArraySource, guessed_size: int = Arrays.guessed_size) -> None:
        super().__init__(source)
        self.guessed_size = guessed_size

    def computed(self, compute: Callable[[], _Result], outline: _Result) -> _Result:
        return outline


def outline_of(plan: Callable[[Arrays], _Result], source: ArraySource) -> _Result | None:
    """None if whether the shapes fit depends on the size of a PSF that is yet to be computed."""
    try:
        return plan(Outlines(source))
    except InputError as refusal:
        if refusal.code == "shape_mismatch" and _refusal(plan, Outlines(source, 5)) != str(refusal):
            return None
        raise


def _refusal(plan: Callable[[Arrays], object], arrays: Arrays) -> str:
    try:
        plan(arrays)
    except InputError as refusal:
        return str(refusal)
    return ""
