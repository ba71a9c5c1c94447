"""Shapes as masks. A pixel is inside if its centre is, with ties settled as ImageJ settles them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.common.shapes import Shape, Values


class Mask(NamedTuple):
    """The part of a shape that lies in a picture."""

    rows: slice
    columns: slice
    inside: Values
    is_cut: bool
    """Whether the shape reaches beyond the picture."""


def ellipse_mask(corners: Values, picture: Shape) -> Mask:
    """`corners` are two opposite ones of its bounding box, as [y, x]."""
    rows, columns, is_cut = _frame(corners, picture)
    centre, radii = corners.mean(axis=0), np.ptp(corners, axis=0) / 2
    y, x = (
        (np.arange(span.start, span.stop) + 0.5 - middle) / (radius or 1)
        for span, middle, radius in zip((rows, columns), centre, radii, strict=True)
    )
    return Mask(rows, columns, y[:, None] ** 2 + x**2 <= 1, is_cut)


def polygon_mask(rings: Sequence[Values], picture: Shape) -> Mask:
    """By the even-odd rule, so a ring within another is a hole. Corners are [y, x]."""
    rows, columns, is_cut = _frame(np.concatenate(rings), picture)
    crossings = np.zeros((rows.stop - rows.start, columns.stop - columns.start + 1), bool)
    for ring in rings:
        for (y0, x0), (y1, x1) in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            crossed = np.arange(*_next_pixel(np.sort([y0, y1])).clip(rows.start, rows.stop))
            if crossed.size:
                x = _next_pixel(x0 + (crossed + 0.5 - y0) * (x1 - x0) / (y1 - y0))
                x = x.clip(columns.start, columns.stop)
                crossings[crossed - rows.start, x - columns.start] ^= True
    return Mask(rows, columns, np.logical_xor.accumulate(crossings, axis=1)[:, :-1], is_cut)


def points_mask(points: Values, picture: Shape) -> Mask:
    """The pixels that hold the points."""
    pixels = np.floor(points).astype(int)
    rows, columns, is_cut = _frame(np.concatenate([pixels, pixels + 1]), picture)
    inside = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
    y, x = pixels[((pixels >= 0) & (pixels < picture)).all(axis=1)].T
    inside[y - rows.start, x - columns.start] = True
    return Mask(rows, columns, inside, is_cut)


def _next_pixel(positions: Values) -> Values:
    """The first whose centre lies beyond each position."""
    return np.asarray(np.floor(positions + 0.5).astype(int))


def _frame(corners: Values, picture: Shape) -> tuple[slice, slice, bool]:
    ends = _next_pixel(np.array([corners.min(axis=0), corners.max(axis=0)]))
    kept = ends.clip(0, picture)
    (top, left), (bottom, right) = kept.tolist()
    return slice(top, bottom), slice(left, right), bool((kept != ends).any())
