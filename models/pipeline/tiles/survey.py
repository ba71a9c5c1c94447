"""The parts of a large slice from which its noise, its contrast and its prior are found."""

import itertools
import math

import numpy as np

from models.pipeline.data_terms import overview_window, read_data
from models.pipeline.tiles.grid import halos_of
from models.specs.base import Window
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan

_SAMPLE_SIDES = {1: 16384, 2: 256, 3: 48}  # Enough to choose γ, and quick to solve.
_QUANTILES = (0.2, 0.5, 0.8)


def survey(plan: InversionPlan, index: int, progress: Progress) -> tuple[list[Window], Window]:
    """A few samples, and an overview.

    The samples are drawn in proportion to their contrast. Otherwise an empty background would
    choose a prior that smooths away the few objects on it.
    """
    windows, spreads, shares = _windows(plan, index), [], []
    for window in windows:
        progress(0, "Surveying")
        data = read_data(plan.measurements[0], index, window)[1]
        shares.append(share := np.isfinite(data).mean())
        spreads.append(np.nanstd(data) if share else 0.0)
    usable = np.flatnonzero(np.array(shares) >= max(shares) / 2)
    order = usable[np.argsort(np.array(spreads)[usable])]
    weights = np.cumsum(np.array(spreads)[order] - spreads[order[0]])
    chosen = np.unique(order[np.searchsorted(weights, np.multiply(_QUANTILES, weights[-1]))])
    samples = [windows[n] for n in chosen]
    overview = overview_window(plan.measurement.layout.slice_shape)
    measured = np.isfinite(read_data(plan.measurements[0], index, overview)[1]).any()
    return samples, overview if measured else samples[0]


def _windows(plan: InversionPlan, index: int) -> list[Window]:
    """They cover the slice."""
    stack, axes = plan.measurement, []
    for size, halo in zip(
        stack.layout.slice_shape, halos_of(stack.instrument.for_slice(index)), strict=True
    ):
        side = min(size, max(_SAMPLE_SIDES[len(stack.layout.core)], 3 * halo))
        starts = np.linspace(0, size - side, math.ceil(size / side)).astype(int)
        axes.append([slice(int(start), int(start) + side) for start in starts])
    return list(itertools.product(*axes))
