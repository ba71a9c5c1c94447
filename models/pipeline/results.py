"""Put the patches of a job together, in arrays that need not fit in memory."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from statistics import mode

import numpy as np
from numpy.typing import DTypeLike

from models.calibration.report import pooled
from models.common.errors import DivergedError, Notice
from models.common.layout import Layout
from models.common.outcome import Along, CalibratedParameter, Outcome, Output
from models.common.shapes import Shape, Values, Window
from models.pipeline.fit_grade import fit_grade
from models.pipeline.patches import Patch, suffix
from models.pipeline.regions import RegionTotals
from models.specs.plans.inversion import InversionPlan

_SINGLE_RANGE = (1e-30, 1e37)
_WITH_LEVEL = ("mean", "lower", "upper", "samples", "baseline", "measurement")
_FAINT_CONTRASTS = (1e-13, 1e-3)
"""Over the level. Single precision would keep under four digits of them. Less is mere rounding."""


class InMemory:
    """Where results are kept. A worker's subclass keeps large ones in files."""

    def allocate(self, name: str, shape: Shape, dtype: DTypeLike) -> Values:
        return np.zeros(shape, dtype)

    def release(self) -> None:
        """Called after each write."""


class SliceArrays:
    """Named results of one layout, in single precision unless their values need more."""

    def __init__(self, layout: Layout, storage: InMemory) -> None:
        self._layout = layout
        self._storage = storage
        self.arrays: dict[str, Values] = {}

    def put(self, index: int, window: Window, parts: dict[str, Values]) -> None:
        for name, values in parts.items():
            peak = float(np.abs(values).max())
            if not math.isfinite(peak):
                raise DivergedError(
                    f"The computation diverged: {name} is not finite. Check that the noise level "
                    "and the prior are in the measurement's units."
                )
            fits = peak == 0 or _SINGLE_RANGE[0] < peak < _SINGLE_RANGE[1]
            if name in _WITH_LEVEL and not np.iscomplexobj(values):
                fits &= not _FAINT_CONTRASTS[0] * peak < np.ptp(values) < _FAINT_CONTRASTS[1] * peak
            dtype = np.result_type(
                np.float32 if fits else np.float64, 1j if np.iscomplexobj(values) else 1
            )
            dtype = np.dtype(np.uint8) if values.dtype == bool else dtype
            self._layout.take(self._holding(name, dtype), index)[window] = values
            self._storage.release()

    def _holding(self, name: str, dtype: DTypeLike) -> Values:
        kept = self.arrays.get(name)
        if kept is None:
            self.arrays[name] = self._storage.allocate(name, self._layout.shape, dtype)
        elif (wider := np.result_type(kept.dtype, dtype)) != kept.dtype:
            self.arrays[name] = self._storage.allocate(name, self._layout.shape, wider)
            self.arrays[name][...] = kept
        return self.arrays[name]


class Assembly:
    """Patches may come in any order."""

    def __init__(self, plan: InversionPlan, storage: InMemory) -> None:
        self._plan = plan
        layout = plan.result_layout
        drawn = Layout((plan.request.samples, *layout.shape), (0, *(a + 1 for a in layout.core)))
        self._on_result = SliceArrays(layout, storage)
        self._on_data = [SliceArrays(one.array.layout, storage) for one in plan.measurements]
        self._samples = SliceArrays(drawn, storage)
        self._regions = RegionTotals(plan)
        self._figures: dict[str, dict[int, float]] = defaultdict(dict)
        self._labels: dict[str, dict[int, str]] = defaultdict(dict)
        self._notices: dict[str, dict[int, Notice]] = defaultdict(dict)
        self._calibration: dict[int, list[CalibratedParameter]] = defaultdict(list)
        self._stated: dict[str, float] = defaultdict(float)
        self._psf: Values | None = None
        self._with_psf: set[int] = set()
        """The slices whose calibrated PSF is that one."""
        self._parameters: dict[str, dict[int, Values]] = defaultdict(dict)

    def put(self, patch: Patch) -> None:
        index, estimate = patch.slice_index, patch.estimate
        self._on_result.put(index, patch.on_result, estimate.on_result)
        for name, values in estimate.on_data.items():
            term = name.rpartition("_")[2]
            self._on_data[int(term) if term.isdigit() else 0].put(
                index, patch.on_data, {name: values}
            )
        if estimate.samples is not None:
            samples = {"samples": estimate.samples}
            self._samples.put(index, (slice(None), *patch.on_result), samples)
        self._regions.put(patch)
        for name, value in estimate.figures.items():
            if not np.isfinite(value):
                raise DivergedError(f"The {name} is not finite. Check the units of the request.")
            self._figures[name][index] = float(value)
        for name, label in estimate.labels.items():
            self._labels[name][index] = label
        for notice in estimate.notices:
            self._notices[notice.code].setdefault(index + 1, notice)
        self._calibration[index] += estimate.calibration
        self._stated |= estimate.stated
        for name, values in estimate.parameters.items():
            if name != "psf":
                self._parameters[name][index] = values
            elif self._psf is None or np.array_equal(self._psf, values):
                self._psf = values
                self._with_psf.add(index)

    def outcome(self) -> Outcome:
        plan, stack = self._plan, self._plan.measurement
        # A figure that only some slices have, such as a gain, could not be told apart by slice.
        whole = {n: row for n, row in self._figures.items() if len(row) == stack.layout.count}
        figures = {name: [row[i] for i in sorted(row)] for name, row in whole.items()}
        raised = (merged(n, stack.layout.count, "slices") for n in self._notices.values())
        notices = [*plan.found, *raised]
        notices += self._regions.notices
        outcome = Outcome(per_slice=figures, notices=notices, regions=self._regions.estimates())
        grid, along = plan.grid, plan.grid.along_data(stack.instrument.result_ndim)
        for name, values in self._on_result.arrays.items():
            output = stack.output(values, plan.result_layout, along)
            outcome.arrays[name] = replace(output, spacing=grid.spacing, axis=grid.axis)
        outcome.arrays |= stack.describing_outputs()
        found: dict[str, float] = {}
        for term, (planned, kept) in enumerate(zip(plan.measurements, self._on_data, strict=True)):
            array = planned.array
            own = array.instrument.findings.figures
            found |= {name + suffix(term): value for name, value in own.items()}
            for name, values in kept.arrays.items():
                output = array.output(values, array.layout, array.sampled_grid)
                # Positions are those on the first measurement.
                outcome.arrays[name] = (
                    replace(output, along=(None,) * values.ndim) if term else output
                )
        for name, draws in self._samples.arrays.items():
            mean = outcome.arrays["mean"]
            outcome.arrays[name] = replace(
                mean, values=draws, axes=mean.axes and f"I{mean.axes}", along=(None, *mean.along)
            )
        outcome.summary = {
            "estimator": plan.estimator,
            **({"model": plan.model.label} if plan.model else {}),
            **{name: mode(sorted(seen.values())) for name, seen in self._labels.items()},
            **self._mixed_priors(),
            **found,
            **self._regions.figures,
            **{name: float(np.median(values)) for name, values in figures.items()},
        }
        self._add_calibration(outcome)
        self._add_centroid_maps(outcome)
        outcome.fit = fit_grade(outcome)
        return outcome

    def _add_calibration(self, outcome: Outcome) -> None:
        """A slice that needed none has the stated value."""
        layout = self._plan.measurement.layout
        rows = [self._calibration[index] for index in range(layout.count)]
        outcome.calibration = pooled(rows)
        for name in (row.name for row in outcome.calibration if layout.count > 1):
            each = ({row.name: row.estimate for row in own} for own in rows)
            outcome.per_slice[name] = [float(own.get(name, self._stated[name])) for own in each]
        is_one = len(self._plan.measurement.instrument.blocks) == 1
        if self._psf is not None and is_one and len(self._with_psf) == layout.count:
            outcome.arrays |= self._plan.measurement.describing_outputs({"psf": self._psf})
        for name, found in self._parameters.items():
            values = np.zeros((layout.count, len(next(iter(found.values())))), np.float32)
            values[list(found)] = list(found.values())
            values = values.reshape(*layout.stack_shape, -1)
            outcome.arrays[name] = Output(values, "", (None,) * values.ndim)

    def _add_centroid_maps(self, outcome: Outcome) -> None:
        """Over the stack's axes: of a picture of decays, the picture of their mean lifetimes."""
        stack = self._plan.measurement
        centroid, axes = stack.instrument.centroid_name, stack.layout.stack_axes
        names = "".join(stack.axes[axis] for axis in axes) if stack.axes else ""
        for name in filter(outcome.per_slice.__contains__, (centroid, f"{centroid}_std")):
            values = np.reshape(outcome.per_slice[name], stack.layout.stack_shape)
            outcome.arrays[name] = Output(values.astype(np.float32), names, tuple(map(Along, axes)))

    def _mixed_priors(self) -> dict[str, float]:
        """`prior` names only the commonest."""
        counts = Counter(self._labels.get("prior", {}).values())
        return {f"slices_with_{prior}": n for prior, n in counts.items() if len(counts) > 1}


def merged(raised: dict[int, Notice], count: int, parts: str) -> Notice:
    """One warning for all the parts that raised it."""
    first = raised[index := min(raised)]
    if count == 1:
        return first
    where = f"In {len(raised)} of {count} {parts}, first in {index}"
    return replace(first, message=f"{where}: {first.message}")
