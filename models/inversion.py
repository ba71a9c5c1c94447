"""A whole inversion job: every slice through one estimator, and the results put together."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import torch

from models.bpinn.inference import ModelEstimator
from models.estimators.inference import PriorEstimator
from models.slices import Estimate, Slice, SliceArrays
from models.specs.base import InputError, Notice
from models.specs.outcome import Along, DivergedError, Outcome, Output, Progress
from models.specs.plans.inversion import InversionPlan

Estimator = Callable[[Slice, Progress], Estimate]


def invert(plan: InversionPlan, device: torch.device, progress: Progress) -> Outcome:
    estimator: Estimator
    estimator = (
        ModelEstimator(plan, plan.model, device) if plan.model else PriorEstimator(plan, device)
    )
    stack = plan.measurement
    count = stack.layout.count
    on_result, on_data, samples = SliceArrays(count), SliceArrays(count), SliceArrays(count)
    figures: dict[str, list[float]] = defaultdict(list)
    notices: dict[str, list[tuple[int, Notice]]] = defaultdict(list)
    for index in range(count):
        report = _slice_progress(progress, index, count)
        report(0, "Inverting")
        try:
            estimate = estimator(_read_slice(plan, index), report)
        except torch.linalg.LinAlgError as error:  # type: ignore[attr-defined]
            raise DivergedError(f"The problem is numerically singular: {error}") from error
        on_result.put(index, estimate.on_result)
        on_data.put(index, estimate.on_data)
        samples.put(index, {} if estimate.samples is None else {"samples": estimate.samples})
        for name, value in estimate.figures.items():
            if not np.isfinite(value):
                raise DivergedError(f"The {name} is not finite. Check the units of the request.")
            figures[name].append(float(value))
        for notice in estimate.notices:
            notices[notice.code].append((index, notice))

    grid = stack.instrument.result_grid()
    own_grid = tuple(Along(axis) for axis in range(len(stack.layout.core)))
    outcome = Outcome(
        per_slice=dict(figures), notices=[_merged(n, count) for n in notices.values()]
    )
    for name, slices in on_result.arrays.items():
        outcome.arrays[name] = stack.output(slices, plan.result_layout, grid)
    for name, slices in on_data.arrays.items():
        outcome.arrays[name] = stack.output(slices, stack.layout, own_grid)
    for name, slices in samples.arrays.items():
        draws = np.stack([plan.result_layout.join(draw) for draw in slices.swapaxes(0, 1)])
        mean = outcome.arrays["mean"]
        outcome.arrays[name] = Output(draws, mean.axes and f"I{mean.axes}", (None, *mean.along))
    outcome.summary = {
        "estimator": plan.estimator,
        **({"model": plan.model.label} if plan.model else {}),
        **stack.instrument.figures,
        **{name: float(np.median(values)) for name, values in figures.items()},
    }
    return outcome


def _read_slice(plan: InversionPlan, index: int) -> Slice:
    stack = plan.measurement
    recorded = stack[index]
    data = stack.instrument.prepare(recorded.astype(np.result_type(recorded, np.float64)), index)
    measured, stds = np.isfinite(data), None
    if plan.noise_stds is not None:
        stds = stack.layout.take(plan.noise_stds, index).astype(np.float64)
        measured &= np.isfinite(stds)
    if not measured.any():
        where = f"slice {index}" if stack.layout.count > 1 else "it"
        raise InputError("nothing_measured", f"measurement: {where} holds no measured sample.")
    data = np.where(measured, data, np.nan)
    return Slice(index, data.astype(np.complex128) if stack.instrument.is_complex else data, stds)


def _slice_progress(progress: Progress, index: int, count: int) -> Progress:
    suffix = f", slice {index + 1} of {count}" if count > 1 else ""
    return lambda share, message: progress((index + share) / count, message + suffix)


def _merged(raised: list[tuple[int, Notice]], count: int) -> Notice:
    """One warning for all the slices that raised it."""
    index, first = raised[0]
    if count == 1:
        return first
    return Notice(
        first.code, f"In {len(raised)} of {count} slices, first in {index}: {first.message}"
    )
