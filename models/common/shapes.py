"""The types of arrays and of their shapes."""

import math
from typing import Any

from numpy.typing import NDArray

Values = NDArray[Any]
Shape = tuple[int, ...]
Window = tuple[slice, ...]
Margins = tuple[tuple[int, int], ...]
"""For each axis: how far a scene reaches before and after the frame that is the result."""


def is_vector(shape: Shape) -> bool:
    """MATLAB has no vectors, only rows and columns."""
    return len(shape) <= 2 and math.prod(shape) == max(shape, default=0)


def widened(shape: Shape, margins: Margins, sign: int = 1) -> Shape:
    return tuple(n + sign * sum(pair) for n, pair in zip(shape, margins, strict=True))


def shape_text(shape: Shape) -> str:
    return "x".join(map(str, shape)) or "a single number"
