"""Draws of a small Gaussian, brought within bounds."""

import numpy as np
from scipy.optimize import nnls

from models.common.shapes import Values
from models.specs.priors import Bounds


def projected(draw: Values, root: Values, bounds: Bounds) -> Values:
    """The nearest point within the bounds, in the metric of the covariance root · root'.

    That is the bounded fit to perturbed data (Bardsley and Hansen 2020). Unlike clipping, it takes
    from a pixel's neighbours what it gives to the pixel, so the draw still explains the data.
    """
    low, high = bounds
    if low <= draw.min() and draw.max() <= high:
        return draw
    sides = [(root, low - draw)] * bool(np.isfinite(low)) + [(-root, draw - high)] * bool(
        np.isfinite(high)
    )
    rows, needed = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    # The least ‖z‖ with rows · z ≥ needed is a non-negative fit (Lawson and Hanson 1974).
    lengths = np.linalg.norm(rows, axis=1).clip(1e-300)
    scale = float((needed / lengths).max())
    system = np.vstack([rows.T, needed / scale]) / lengths
    target = np.zeros(len(system))
    target[-1] = 1
    residual = system @ nnls(system, target, maxiter=30 * len(needed))[0] - target
    if residual[-1] > -1e-12:
        return draw.clip(low, high)
    return np.asarray(draw - scale * root @ residual[:-1] / residual[-1]).clip(low, high)
