"""The usual shapes of a PSF, each with a width along every axis."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.special import j1

from models.common.shapes import Shape, Values
from models.physics.convolution.microscope import Microscope
from models.physics.convolution.reshaping import laid_on

_PROFILES: dict[str, Callable[[Values], Values]] = {
    "gaussian": lambda r: 2 ** (-4 * r**2),
    "lorentzian": lambda r: 1 / (1 + 4 * r**2),
    "moffat": lambda r: (1 + 4 * (2 ** (1 / 3) - 1) * r**2) ** -3.0,
    "airy": lambda r: (j1(3.2327 * r) / r) ** 2,
    "slit": lambda r: 1.0 * (r < 0.5),
    "defocus": lambda r: 1.0 * (r < 0.5),
}
"""Of the distance from the middle, in widths at half maximum. Moffat's is that of seeing."""
FAMILIES = {
    1: ("gaussian", "lorentzian", "slit"),
    2: ("gaussian", "airy", "moffat", "defocus"),
    3: ("gaussian", "confocal", "widefield"),
}
"""By the number of axes."""
_POINTS = {1: 32, 2: 8, 3: 2}  # Along each axis of a sample.


def family_psf(family: str, widths: Values, size: Shape) -> Values:
    """`widths` are those at half maximum. `size` is odd, and the PSF sums to 1 within it."""
    if family in _PROFILES:
        points = _POINTS[len(size)]
        pairs = zip(size, widths * points, strict=True)
        squares = [((np.arange(n * points) - (n * points - 1) / 2) / w) ** 2 for n, w in pairs]
        fine = _PROFILES[family](np.sqrt(reduce(np.add.outer, squares)))
        psf = fine.reshape([m for n in size for m in (n, points)]).sum((1, 3, 5)[: len(size)])
    else:
        whole = Microscope.with_widths(widths, is_widefield=family == "widefield").psf()
        middles = (tuple(n // 2 for n in shape) for shape in (size, whole.shape))
        psf = laid_on(np.empty(size), next(middles), whole, next(middles))
    return np.asarray(psf / psf.sum())
