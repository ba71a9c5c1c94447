"""The parts of a large slice from which its noise, its contrast and its prior are found."""

import numpy as np

from models.common.outcome import Progress
from models.common.shapes import Values, Window
from models.estimators.excerpt import covering_windows, typical_windows
from models.pipeline.data_terms import overview_window, read_data
from models.pipeline.tiles.grid import halos_of
from models.specs.plans.inversion import InversionPlan

_SAMPLE_SIDES = {1: 16384, 2: 256, 3: 48}  # Enough to choose γ, and quick to solve.
_QUANTILES = (0.2, 0.5, 0.8)


def survey(plan: InversionPlan, index: int, progress: Progress) -> tuple[list[Window], Window]:
    """A few samples, and an overview."""

    def read(window: Window) -> Values:
        progress(0, "Surveying")
        return read_data(plan.measurements[0], index, window)[1]

    samples = typical_windows(_windows(plan, index), read, _QUANTILES)
    overview = overview_window(plan.measurement.layout.slice_shape)
    measured = np.isfinite(read_data(plan.measurements[0], index, overview)[1]).any()
    return samples, overview if measured else samples[0]


def _windows(plan: InversionPlan, index: int) -> list[Window]:
    """They cover the slice."""
    stack = plan.measurement
    shape, least = stack.layout.slice_shape, _SAMPLE_SIDES[len(stack.layout.core)]
    pairs = zip(shape, halos_of(stack.instrument.for_slice(index)), strict=True)
    return covering_windows(shape, [min(size, max(least, 3 * halo)) for size, halo in pairs])
