"""What a k-space recording shows of the conventions in which it was saved."""

from typing import Any

import numpy as np

from models.common.errors import InputError, Notice
from models.common.shapes import Values, shape_text

_PLAIN_RATIO = 20.0  # Of power. A picture's low frequencies hold far more than that over its high.
_LEAST_SIDE = 8
_MOST_COILS = 64


def has_origin_in_corner(data: Values, dimensions: int) -> bool:
    grid, axes = data.shape[-dimensions:], tuple(range(-dimensions, 0))
    middle: Any = (..., *(slice(n // 2 - n // 8, n // 2 + n // 8 + 1) for n in grid))
    centre, corner = (np.linalg.norm(k[middle] + 0.0) for k in (data, np.fft.fftshift(data, axes)))
    return max(grid) >= _LEAST_SIDE and bool(corner > _PLAIN_RATIO**0.5 * centre)


def require_mask_on_data(mask: Values, data: Values) -> None:
    """Zeros that follow the mask only once it is shifted show that the two disagree."""
    taken = (data != 0).reshape(-1, *mask.shape).any(axis=0)
    shifts = (np.fft.fftshift(mask), np.fft.ifftshift(mask))
    if (taken & ~mask).any() and any((taken == shifted).all() for shifted in shifts):
        raise InputError(
            "mask_origin",
            "operator.mask: it has zero frequency in the centre and the measurement has it in "
            "the corner, or the reverse. Shift one of them, or leave the mask out.",
        )


def layout_notices(values: Values, dimensions: int) -> list[Notice]:
    shape, (*others, last) = shape_text(values.shape), values.shape
    if not np.iscomplexobj(values) and others and 2 in (others[0], last):
        message = (
            f"The measurement is {shape} and real. If its axis of length 2 holds the real and "
            "imaginary parts, the result is wrong: send one complex array."
        )
        return [Notice("k_space_not_complex", message)]
    if len(others) >= dimensions > 1 and 1 < last <= min(_MOST_COILS, min(others[-2:]) // 2):
        message = (
            f"The measurement is {shape}, and its last axis was read as k-space. If it holds the "
            "coils, the result is wrong: put that axis first, and set `coils`."
        )
        return [Notice("k_space_axes", message)]
    return []
