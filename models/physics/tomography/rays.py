"""The rays of a scan, for Joseph's method (1982).

A ray steps from one row of pixels to the next, or from column to column if it is flatter, and
interpolates linearly between the two pixels that it passes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.common.shapes import Values
from models.physics.tomography.instrument import TomographyInstrument

_MAX_RAYS_PER_CELL = 8


class Rays(NamedTuple):
    """Each array is (view, ray). At step k a ray is at start + k · slope across its path."""

    start: Values
    slope: Values
    length: Values
    """Of one step, over the number of rays in a cell."""
    steep: Values
    """Whether it steps from row to row."""


def rays_per_cell(scan: TomographyInstrument) -> int:
    """A cell that is wider than a pixel needs several rays, or it would miss pixels."""
    magnification = scan.fan[1] / scan.fan[0] if scan.fan else 1.0
    width = scan.detector_spacing / magnification / scan.pixel_size
    return min(_MAX_RAYS_PER_CELL, max(1, math.ceil(width - 0.25)))


def trace(scan: TomographyInstrument, angles: Values, size: int, cells: int) -> Rays:
    split = rays_per_cell(scan)
    positions = (np.arange(cells * split) + 0.5) / split - 0.5 - scan.axis_cell(cells)
    point, direction = _lines(scan, angles[:, None], positions * scan.detector_spacing)
    # In (row, column) indices, where y points up.
    point = np.stack([-point[1], point[0]]) / scan.pixel_size + (size - 1) / 2
    direction = np.stack([-direction[1], direction[0]])
    steep = np.abs(direction[0]) >= np.abs(direction[1])
    point, direction = (np.where(steep, pair, pair[::-1]) for pair in (point, direction))
    slope = direction[1] / direction[0]
    length = np.sqrt(1 + slope**2) * scan.pixel_size / split
    return Rays(point[1] - point[0] * slope, slope, length, steep)


def view_matrix(
    scan: TomographyInstrument, angle: float, size: int, cells: int, dtype: type
) -> csr_array:
    """(cell, pixel) for one view."""
    start, slope, length, steep = (part.T for part in trace(scan, np.array([angle]), size, cells))
    steps = np.arange(size, dtype=np.int32)
    across: Values = start.astype(dtype) + slope.astype(dtype) * steps.astype(dtype)
    floor = np.floor(across)
    lower = floor.clip(-2, size).astype(np.int32)
    weights: Values = np.empty((*across.shape, 2), dtype)
    weights[..., 1] = (across - floor) * length.astype(dtype)
    weights[..., 0] = length.astype(dtype) - weights[..., 1]
    step_stride = np.where(steep, size, 1).astype(np.int32)
    side_stride = np.where(steep, 1, size).astype(np.int32)
    pixels = np.empty(weights.shape, np.int32)
    pixels[..., 0] = steps * step_stride + lower * side_stride
    pixels[..., 1] = pixels[..., 0] + side_stride
    inside = np.empty(weights.shape, bool)
    inside[..., 0] = (lower >= 0) & (lower < size)
    inside[..., 1] = (lower >= -1) & (lower < size - 1)
    ends = np.cumsum(np.count_nonzero(inside.reshape(cells, -1), axis=1))
    rows = np.r_[0, ends].astype(np.int32)
    matrix = csr_array((weights[inside], pixels[inside], rows), shape=(cells, size * size))
    if len(start) > cells:
        matrix.sum_duplicates()
    return matrix


def _lines(scan: TomographyInstrument, angles: Values, positions: Values) -> tuple[Values, Values]:
    """A point on each ray and its direction, as (x or y, view, ray)."""
    along = np.stack([np.cos(angles), np.sin(angles)])
    beam = np.stack([-np.sin(angles), np.cos(angles)])
    if scan.fan is None:
        return along * positions, beam * np.ones_like(positions)
    to_axis, to_detector = scan.fan
    return along * positions * to_axis / to_detector, beam * to_detector + along * positions
