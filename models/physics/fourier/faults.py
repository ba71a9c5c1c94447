"""Faults of k-space on a grid."""

import numpy as np
from scipy import fft

from models.common.shapes import Values
from models.physics.fault import Fault, Parameter
from models.physics.shifting import on_axis

_WHOLE = 0.95


def ghost_faults(data: Values) -> list[Fault]:
    """For lines along either of the last two axes, unless gaps break them."""
    measured = np.isfinite(data)
    # Zero padding, partial Fourier and skipped lines leave whole lines of one length.
    lines = measured.any(-1, keepdims=True) & measured.any(-2, keepdims=True)
    if measured.sum() < _WHOLE * lines.sum():
        return []
    spans = {
        axis: np.flatnonzero(measured.swapaxes(axis, -1).reshape(-1, data.shape[axis]).any(0))
        for axis in (-1, -2)
    }
    return [
        _ghost(name, readout)
        for name, readout in (("ghost", -1), ("column_ghost", -2))
        if len(spans[readout]) > _WHOLE * np.ptp(spans[readout])
    ]


def _ghost(name: str, readout: int) -> Fault:
    def corrected(data: Values, values: Values) -> Values:
        lines = -3 - readout
        signs = on_axis((-1.0) ** np.arange(data.shape[lines]), lines, data.ndim)
        # A roll of the lines does not change a filter along them, so the origin does not matter.
        places = on_axis(fft.fftfreq(data.shape[readout]), readout, data.ndim)
        turn = np.exp(-0.5j * signs * (values[0] + 2 * np.pi * values[1] * places))
        even = fft.fft(fft.ifft(np.nan_to_num(data), axis=readout) * turn, axis=readout)
        return np.where(np.isfinite(data), even, np.nan)

    return Fault(
        name,
        "odd and even lines of k-space differ in phase and in timing, which makes a ghost",
        (Parameter(f"{name}_phase", 0.4, "rad"), Parameter(f"{name}_delay", 0.4, "samples")),
        corrected,
        is_rigid=True,
    )


def readout_phases(data: Values) -> Fault:
    """Readouts lie along the last axis, and coils share their phases."""
    count = data.shape[-2]
    return Fault(
        "readout_phases",
        "each readout has a phase of its own, as when the field drifts or the sample moves",
        (Parameter("readout_phases", 0.3, "rad"),),
        lambda data, phases: data * np.exp(-1j * on_axis(phases, -2, data.ndim)),
        along=data.ndim - 2,
        unseen=np.ones((1, count)),
        is_rigid=True,
    )
