"""What an instrument's picture of a point says about the detail that a measurement can hold."""

import numpy as np

from models.common.shapes import Values
from models.noise.periodogram import transfer
from models.noise.spikes import Responses
from models.physics.instrument import Instrument

_STOPPED = 0.05  # Of the peak of the transfer function. What passes less is mostly noise.
_SHARP_RISE = 0.6
"""Of a response, from its first sample that counts to its third and fourth."""


def sampled_kernel(instrument: Instrument) -> Values:
    """The picture of a point on the sample that sees it best."""
    kernel, stride = instrument.kernel, instrument.grid.stride
    assert kernel is not None
    peak = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    return kernel[tuple(slice(at % stride, None, stride) for at in peak)]


def point_responses(instrument: Instrument, general: Responses | None) -> Responses:
    if instrument.kernel is not None:
        return lambda places: [sampled_kernel(instrument)]
    return general or (lambda places: [np.ones((1,) * places.shape[1])])


def is_sharp(instrument: Instrument) -> bool:
    """Whether the measurement is a picture of the scene, with no blur that is known."""
    return instrument.grid.aligned and (instrument.kernel is None or instrument.kernel.size == 1)


def is_blurred(instrument: Instrument) -> bool:
    """Whether the finest detail of a measurement, along all axes at once, is only noise."""
    if instrument.kernel is None:
        return False
    kernel = sampled_kernel(instrument)
    passed = transfer(kernel, [np.array([0.4, 0.5])] * kernel.ndim)
    return bool(np.mean(passed) < _STOPPED * np.abs(kernel).sum())


def has_sharp_edges(instrument: Instrument) -> bool:
    """Whether the light of a point can rise from nothing in one step."""
    if instrument.kernel is None:
        return True
    kernel = np.abs(sampled_kernel(instrument))
    for axis in range(kernel.ndim):
        line = kernel.sum(tuple(a for a in range(kernel.ndim) if a != axis))
        for side in (line, line[::-1]):
            rise = np.pad(side[np.argmax(side > 0.01 * side.max()) :], (0, 4))
            if rise[0] > _SHARP_RISE * rise[2:4].mean():
                return True
    return False
