"""Read a slice of a plan, or a window of one, and nothing else of the arrays."""

from dataclasses import replace

import numpy as np

from models.pipeline.slices import Section, Window
from models.specs.arrays import Values
from models.specs.base import InputError
from models.specs.layout import Layout
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import MaskInstrument
from models.specs.plans.inversion import InversionPlan


def read_section(plan: InversionPlan, index: int, window: Window = (), tile: int = 0) -> Section:
    """`window` is on the data. Past the edges it wraps around."""
    stack = plan.measurement
    instrument, on_result = _seen_through(stack.instrument, window), on_result_of(plan, window)

    def part(values: Values | None, layout: Layout, where: Window) -> Values | None:
        return None if values is None else _cut(layout.take(values, index), where)

    recorded = _cut(stack[index], window)
    data = instrument.prepare(recorded.astype(np.result_type(recorded, np.float64)), index)
    measured, stds = np.isfinite(data), part(plan.noise_stds, stack.layout, window)
    if stds is not None:
        # One number for the slice stays one, which spares the estimators many passes.
        stds = (stds if any(stds.strides) else stds.flat[:1].reshape(())).astype(np.float64)
        measured &= np.isfinite(stds)
    if window and isinstance(instrument, ConvolutionInstrument) and instrument.boundary == "zero":
        _hide_cut_edges(measured, instrument, window, stack.layout.slice_shape)
    data = data if measured.all() else np.where(measured, data, np.nan)
    return Section(
        index,
        data.astype(np.complex128) if instrument.is_complex else data,
        stds,
        instrument,
        part(plan.prior_mean, plan.result_layout, on_result),
        part(plan.reference, plan.result_layout, on_result),
        tile,
    )


def require_measured(plan: InversionPlan, section: Section) -> Section:
    if not section.measured.any():
        where = f"slice {section.index}" if plan.measurement.layout.count > 1 else "it"
        raise InputError("nothing_measured", f"measurement: {where} holds no measured sample.")
    return section


def on_result_of(plan: InversionPlan, window: Window) -> Window:
    stride = getattr(plan.measurement.instrument, "downsample", 1)
    return tuple(slice(w.start * stride, w.stop * stride, w.step) for w in window)


def _cut(values: Values, window: Window) -> Values:
    if all(w.start >= 0 and w.stop <= n for w, n in zip(window, values.shape, strict=False)):
        return values[window]
    places = (np.arange(w.start, w.stop) % n for w, n in zip(window, values.shape, strict=True))
    return np.asarray(values[np.ix_(*places)])


def _seen_through(instrument: Instrument, window: Window) -> Instrument:
    if window and isinstance(instrument, MaskInstrument):
        return replace(instrument, mask=np.array(instrument.mask[window]))
    if (
        window
        and isinstance(instrument, ConvolutionInstrument)
        and instrument.boundary == "periodic"
    ):
        return replace(instrument, boundary="open")
    return instrument


def _hide_cut_edges(
    measured: Values, blur: ConvolutionInstrument, window: Window, whole: tuple[int, ...]
) -> None:
    """Light from the next tile reaches these samples, and a zero boundary denies that."""
    for axis, (before, after) in enumerate(replace(blur, boundary="open").margins):
        along, span = np.moveaxis(measured, axis, 0), window[axis]
        if span.start > 0:
            along[: -(-before // blur.downsample)] = False
        if span.stop < whole[axis] and after:
            along[-after // blur.downsample :] = False
