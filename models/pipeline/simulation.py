"""Measure a truth as the instrument would."""

import numpy as np
import torch

from models.operators import build_operator
from models.operators.base import LinearOperator, Placement
from models.pipeline.results import Allocate, SliceArrays, in_memory
from models.specs.arrays import Values, require_finite
from models.specs.base import InputError
from models.specs.noise import PoissonNoise
from models.specs.operators.tomography import TomographyInstrument
from models.specs.outcome import Figure, Outcome, Progress
from models.specs.plans.simulation import SimulationPlan

_MAX_COUNTS = 1e18


def simulate(
    plan: SimulationPlan, device: torch.device, progress: Progress, allocate: Allocate = in_memory
) -> Outcome:
    truth, layout = plan.truth, plan.data_layout
    operator = build_operator(
        truth.instrument, layout.slice_shape, Placement(torch.float64, device)
    )
    random = np.random.default_rng(plan.request.seed)
    results = SliceArrays(layout, allocate)
    for index in range(layout.count):
        progress(index / layout.count, "Simulating")
        require_finite(values := truth[index], "truth")
        # With downsampling, the last few pixels may reach no sample.
        scene = np.array(
            values[tuple(slice(n) for n in operator.shape)], np.result_type(values, np.float64)
        )
        signal = operator.forward(operator.placement.tensor(scene).to(operator.dtype))
        results.put(
            index, (), {"measurement": _recorded(plan, signal.cpu().numpy(), index, random)}
        )
    output = truth.output(results.arrays["measurement"], layout, truth.instrument.simulated_grid())
    return Outcome({"measurement": output}, _crop(operator))


def _recorded(
    plan: SimulationPlan, signal: Values, index: int, random: np.random.Generator
) -> Values:
    instrument, noise = plan.truth.instrument, plan.request.noise
    if plan.noise_stds is not None:
        stds = plan.data_layout.take(plan.noise_stds, index)
        require_finite(stds, "noise.std")
        signal = signal + stds * random.standard_normal(signal.shape)
        if np.iscomplexobj(signal):
            signal += 1j * stds * random.standard_normal(signal.shape)
    if not isinstance(noise, PoissonNoise):
        return instrument.record(signal, index)
    if isinstance(instrument, TomographyInstrument) and instrument.dark is not None:
        dark = instrument.dark[index]
        return np.asarray(dark + _counted(instrument.record(signal, index) - dark, noise, random))
    return instrument.record(_counted(signal, noise, random), index)


def _counted(signal: Values, noise: PoissonNoise, random: np.random.Generator) -> Values:
    gain = noise.gain or 1.0
    if signal.min() < -1e-9 * signal.max() or signal.max() > _MAX_COUNTS * gain:
        raise InputError(
            "invalid_counts",
            f"truth: it gives mean counts from {signal.min() / gain:g} to {signal.max() / gain:g}. "
            f"Poisson noise needs them between 0 and {_MAX_COUNTS:g}.",
        )
    read = (noise.read_std or 0.0) * random.standard_normal(signal.shape)
    return np.asarray(gain * random.poisson(signal.clip(0) / gain) + (noise.offset or 0.0) + read)


def _crop(operator: LinearOperator) -> dict[str, Figure]:
    """The part of the truth that the measurement's frame covers, under an open boundary."""
    if operator.shape == operator.result_shape:
        return {}
    spans = [(b, b + n) for (b, _), n in zip(operator.margins, operator.result_shape, strict=True)]
    figures: dict[str, Figure] = {"crop": ",".join(f"{start}:{stop}" for start, stop in spans)}
    for name, (start, stop) in zip("zyx"[-len(spans) :], spans, strict=True):
        figures |= {f"crop_start_{name}": start, f"crop_stop_{name}": stop}
    return figures
