"""The parts of a large slice from which its noise, its contrast and its prior are found."""

import itertools
import math

import numpy as np

from models.pipeline.sections import read_section, require_measured
from models.pipeline.slices import Section, Window
from models.pipeline.tiles.grid import halos_of
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan

_SAMPLE_SIDES = {1: 16384, 2: 256, 3: 48}
_QUANTILES = (0.2, 0.5, 0.8)
_OVERVIEW_VALUES = 1 << 18


def survey(plan: InversionPlan, index: int, progress: Progress) -> tuple[list[Section], Section]:
    """A few samples, and an overview.

    The samples are drawn in proportion to their contrast. Otherwise an empty background would
    choose a prior that smooths away the few objects on it.
    """
    windows, spreads, shares = _windows(plan), [], []
    for window in windows:
        progress(0, "Surveying")
        section = read_section(plan, index, window)
        shares.append(share := section.measured.mean())
        spreads.append(section.data[section.measured].std() if share else 0.0)
    usable = np.flatnonzero(np.array(shares) >= max(shares) / 2)
    order = usable[np.argsort(np.array(spreads)[usable])]
    weights = np.cumsum(np.array(spreads)[order] - spreads[order[0]])
    chosen = np.unique(order[np.searchsorted(weights, np.multiply(_QUANTILES, weights[-1]))])
    samples = [require_measured(plan, read_section(plan, index, windows[n])) for n in chosen]
    shape = plan.measurement.layout.slice_shape
    # Odd, so that it does not fall in step with a colour mosaic or with interlacing.
    step = int((math.prod(shape) / _OVERVIEW_VALUES) ** (1 / len(shape))) | 1
    overview = read_section(plan, index, tuple(slice(0, size, step) for size in shape))
    return samples, overview if overview.measured.any() else samples[0]


def _windows(plan: InversionPlan) -> list[Window]:
    """They cover the slice."""
    stack, axes = plan.measurement, []
    for size, halo in zip(stack.layout.slice_shape, halos_of(stack.instrument), strict=True):
        side = min(size, max(_SAMPLE_SIDES[len(stack.layout.core)], 3 * halo))
        starts = np.linspace(0, size - side, math.ceil(size / side)).astype(int)
        axes.append([slice(int(start), int(start) + side) for start in starts])
    return list(itertools.product(*axes))
