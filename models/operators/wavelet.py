"""The periodic Daubechies wavelet with four taps (db2), orthonormal at every size.

Along an axis of odd length the last sample passes unchanged to the next level.
"""

import math

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.operators.circulant import corner

_ROOT3 = math.sqrt(3)
_H0, _H1, _H2, _H3 = (h / math.sqrt(32) for h in (1 + _ROOT3, 3 + _ROOT3, 3 - _ROOT3, 1 - _ROOT3))
_LEAST_SIZE = 4


def analyze(x: Tensor) -> Tensor:
    """The coefficients over all axes but the first, with the coarsest in the corner."""
    x = x.clone()
    for shape, axis in _passes(tuple(x.shape[1:])):
        part = corner(x, shape).movedim(axis, -1)
        pairs = part.shape[-1] // 2
        even, odd, last = part[..., : 2 * pairs : 2], part[..., 1::2], part[..., 2 * pairs :]
        next_even, next_odd = even.roll(-1, -1), odd.roll(-1, -1)
        smooth = _H0 * even + _H1 * odd + _H2 * next_even + _H3 * next_odd
        detail = _H3 * even - _H2 * odd + _H1 * next_even - _H0 * next_odd
        part.copy_(torch.cat([smooth, last, detail], -1))
    return x


def synthesize(x: Tensor) -> Tensor:
    x = x.clone()
    for shape, axis in reversed(_passes(tuple(x.shape[1:]))):
        part = corner(x, shape).movedim(axis, -1)
        pairs = part.shape[-1] // 2
        smooth, last, detail = part.split([pairs, part.shape[-1] % 2, pairs], -1)
        even = _H0 * smooth + _H3 * detail + (_H2 * smooth + _H1 * detail).roll(1, -1)
        odd = _H1 * smooth - _H2 * detail + (_H3 * smooth - _H0 * detail).roll(1, -1)
        part.copy_(torch.cat([torch.stack([even, odd], -1).flatten(-2), last], -1))
    return x


def _passes(shape: Shape) -> list[tuple[Shape, int]]:
    """The corner and the axis of each one-dimensional step, finest first."""
    passes: list[tuple[Shape, int]] = []
    while max(shape) >= _LEAST_SIZE:
        passes += [(shape, axis) for axis, n in enumerate(shape, 1) if n >= _LEAST_SIZE]
        shape = tuple((n + 1) // 2 if n >= _LEAST_SIZE else n for n in shape)
    return passes
