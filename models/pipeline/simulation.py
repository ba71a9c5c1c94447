"""Measure a truth as the instrument would."""

from functools import partial

import numpy as np
import torch

from models.common.errors import InputError
from models.common.outcome import Figure, Outcome, Progress
from models.common.shapes import Shape, Values
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import cached_operator
from models.pipeline.results import InMemory, SliceArrays
from models.specs.arrays import require_finite
from models.specs.noise import Noise, PoissonNoise
from models.specs.plans.simulation import SimulationPlan

_MAX_COUNTS = 1e18


def simulate(
    plan: SimulationPlan, device: torch.device, progress: Progress, storage: InMemory | None = None
) -> Outcome:
    truth, layout, placement = plan.truth, plan.data_layout, Placement(torch.float64, device)
    random = np.random.default_rng(plan.request.seed)
    results = SliceArrays(layout, storage or InMemory())
    for index in range(layout.count):
        progress(index / layout.count, "Simulating")
        require_finite(values := truth[index], "truth")
        instrument = truth.instrument.for_slice(index)
        operator = cached_operator(instrument, layout.slice_shape, placement)
        # A narrower PSF needs less of the margins, and a stride may leave the last pixels unseen.
        starts = np.subtract(truth.instrument.margins, instrument.margins)[:, 0]
        scene = values[tuple(map(slice, starts, starts + operator.domain.shape))] + np.float64(0)
        signal = operator.forward(placement.tensor(scene[None]).to(operator.domain.dtype))[0]
        recorded = instrument.recording.record(
            _with_gaussian_noise(signal.cpu().numpy(), plan, index, random),
            partial(_counted, noise=plan.request.noise, random=random),
        )
        if plan.request.noise and (ceiling := plan.request.noise.saturation) is not None:
            recorded = np.minimum(recorded, ceiling)
        results.put(index, (), {"measurement": recorded})
    along = truth.instrument.grid.along_truth(truth.instrument.margins, len(layout.core))
    output = truth.output(results.arrays["measurement"], layout, along)
    outputs = {"measurement": output, **truth.describing_outputs()}
    return Outcome(outputs, _crop(truth.instrument, layout.slice_shape))


def _with_gaussian_noise(
    signal: Values, plan: SimulationPlan, index: int, random: np.random.Generator
) -> Values:
    if plan.noise_stds is None:
        return signal
    require_finite(stds := plan.data_layout.take(plan.noise_stds, index), "noise.std")
    signal = signal + stds * random.standard_normal(signal.shape)
    return (
        signal + 1j * stds * random.standard_normal(signal.shape)
        if np.iscomplexobj(signal)
        else signal
    )


def _counted(signal: Values, noise: Noise | None, random: np.random.Generator) -> Values:
    if not isinstance(noise, PoissonNoise):
        return signal
    gain = noise.gain or 1.0
    if signal.min() < -1e-9 * signal.max() or signal.max() > _MAX_COUNTS * gain:
        raise InputError(
            "invalid_counts",
            f"truth: it gives mean counts from {signal.min() / gain:g} to {signal.max() / gain:g}. "
            f"Poisson noise needs them between 0 and {_MAX_COUNTS:g}.",
        )
    read = (noise.read_std or 0.0) * random.standard_normal(signal.shape)
    return np.asarray(gain * random.poisson(signal.clip(0) / gain) + (noise.offset or 0.0) + read)


def _crop(instrument: Instrument, data_shape: Shape) -> dict[str, Figure]:
    """The part of the truth that the measurement's frame covers, under an open boundary."""
    if not np.any(instrument.margins):
        return {}
    frame = instrument.result_shape(data_shape)
    spans = [(b, b + n) for (b, _), n in zip(instrument.margins, frame, strict=True)]
    figures: dict[str, Figure] = {"crop": ",".join(f"{start}:{stop}" for start, stop in spans)}
    for name, (start, stop) in zip("zyx"[-len(spans) :], spans, strict=True):
        figures |= {f"crop_start_{name}": start, f"crop_stop_{name}": stop}
    return figures
