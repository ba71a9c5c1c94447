"""A request's grid of PSFs, and the size of a PSF that is yet to be found."""

import math
from itertools import pairwise

from models.common.errors import InputError
from models.common.layout import CHANNEL_NAMES
from models.common.shapes import Shape, Values, is_vector, shape_text
from models.physics.convolution.varying import Positions
from models.specs.measurement_file import MeasurementFile

MOST_GRID_PSFS = 400
_USUAL_SIZES = {1: (129,), 2: (31, 31), 3: (31, 25, 25)}
_MOST_FOUND_VALUES = {1: 1025, 2: 129**2, 3: 65**3}


def psf_grid(psfs: Values, listed: list[list[float]], field: str) -> tuple[Values, Positions]:
    """With one axis of the grid for each axis of a PSF.

    One list runs along the first axis, and two lists in a volume along Y and X.
    """
    grid, ndim = tuple(map(len, listed)), psfs.ndim - len(listed)
    if psfs.shape[: len(grid)] != grid or not len(grid) <= ndim <= 3:
        raise InputError(
            "shape_mismatch",
            f"{field}.psf_positions: they name a grid of {shape_text(grid)}, but psf is "
            f"{shape_text(psfs.shape)}. Give the grid's axes first, and then those of one PSF.",
        )
    if any(a >= b for nodes in listed for a, b in pairwise(nodes)):
        raise InputError("invalid_psf", f"{field}.psf_positions: each list must rise.")
    own, single = [tuple(nodes) for nodes in listed], [(0.0,)] * (ndim - len(listed))
    positions = tuple(own + single if len(listed) == 1 else single + own)
    return psfs.reshape(*map(len, positions), *psfs.shape[-ndim:]), positions


def size_to_find(given: int | list[int] | None, file: MeasurementFile) -> list[int]:
    """Planes make a volume only if their axis is named Z."""
    if isinstance(given, list):
        return given
    if (signal := file.arrays.signal(file.array, file.field_name)) is not None:
        sides = [signal.shape[-1]]
    else:
        values, axes = file.arrays.open(file.array, file.field_name)
        sides = _blurred_sides(values.shape, axes)
    if given:
        return [given] * len(sides)
    most = [2 * n - 1 if len(sides) - axis == 3 else n // 3 for axis, n in enumerate(sides)]
    return [
        max(3, (min(pair) - 1) | 1) for pair in zip(most, _USUAL_SIZES[len(sides)], strict=True)
    ]


def _blurred_sides(shape: Shape, axes: str | None) -> list[int]:
    if is_vector(shape):
        return [max(shape)]
    if axes is None:
        return list(shape[-3:-1] if len(shape) > 2 and shape[-1] in (1, 3, 4) else shape[-2:])
    named = {name: n for name, n in zip(axes, shape, strict=True) if name not in CHANNEL_NAMES}
    spatial = [n for name, n in named.items() if name in "ZYX" and n > 1]
    return spatial or list(named.values())[-2:] or [shape[-1]]


def checked_size(size: list[int], field: str) -> Shape:
    odd = tuple(n | 1 for n in size)
    if math.prod(odd) > _MOST_FOUND_VALUES[len(odd)]:
        raise InputError(
            "invalid_psf",
            f"{field}.psf_size: a PSF of {shape_text(odd)} is too large to be found. Bin the "
            "measurement.",
        )
    return odd
