"""A part of a large problem, on which its few numbers can be chosen in a part of the time."""

import itertools
import math
from dataclasses import replace

import numpy as np

from models.estimators.problem import DataTerm, Problem
from models.specs.base import Window

_SIDES = {1: (1 << 16,), 2: (256, 256), 3: (24, 56, 56)}
_LEAST_SAVING = 4.5


def excerpt_of(problem: Problem) -> Problem | None:
    """None unless its one operator acts the same everywhere, and the part is much smaller."""
    term, *others = problem.terms
    shape, sides = term.data.shape, _SIDES.get(term.data.ndim)
    plain = problem.prior_mean is None and problem.reference is None and not others
    if not (plain and sides and term.instrument.kernel is not None and term.instrument.halo):
        return None
    sizes = np.minimum(shape, sides)
    if math.prod(shape) < _LEAST_SAVING * sizes.prod():
        return None
    starts = (
        np.linspace(0, n - k, math.ceil(n / k), dtype=int)
        for n, k in zip(shape, sizes, strict=True)
    )
    windows = [tuple(map(slice, corner, corner + sizes)) for corner in itertools.product(*starts)]
    window = _typical(term, windows)
    stds = term.noise.stds[window] if term.noise.stds.ndim else term.noise.stds
    part = DataTerm(term.instrument.for_crop(), term.data[window], replace(term.noise, stds=stds))
    return replace(problem, terms=[part])


def _typical(term: DataTerm, windows: list[Window]) -> Window:
    """The median by contrast, weighted by contrast, so that an empty background does not choose."""
    shares = np.array([term.measured[window].mean() for window in windows])
    usable = [w for w, share in zip(windows, shares, strict=True) if share >= shares.max() / 2]
    spreads = np.array([np.nanstd(term.data[window]) for window in usable])
    order = np.argsort(spreads)
    weights = np.cumsum(spreads[order] - spreads.min())
    return usable[int(order[np.searchsorted(weights, weights[-1] / 2)])]
