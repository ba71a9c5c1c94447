"""Noise of a kind that is chosen from the data: even or growing, white or correlated."""

from dataclasses import replace

import numpy as np

from models.common.shapes import Values
from models.noise.correlation import find_correlation, std_given
from models.noise.growth import growing_noise
from models.noise.model import NoiseModel, correlated, noise_model, with_detector
from models.noise.responses import is_blurred, is_sharp, sampled_kernel
from models.noise.robust import quantum
from models.physics.instrument import Instrument
from models.specs.noise import AutoNoise, Noise


def estimated_noise(
    data: Values, given: Noise | None, correlation: Values | None, instrument: Instrument
) -> NoiseModel:
    """With whatever the request leaves out. NaN is a gap."""
    if correlation is not None:
        if std := std_given(correlation, data):
            return correlated(np.array(std), correlation)
    elif (given is None or isinstance(given, AutoNoise)) and (
        found := uneven_or_correlated(data, instrument)
    ):
        return found
    return noise_model(data, given, instrument)


def uneven_or_correlated(data: Values, instrument: Instrument) -> NoiseModel | None:
    """None if white noise of one level serves, or the instrument knows the pattern."""
    if np.iscomplexobj(data) or instrument.recording.open_beam is not None or data.ndim > 3:
        return None
    blurred, is_scan = is_blurred(instrument), instrument.scan(data.shape) is not None
    detector = growing_noise(
        data,
        blurred=blurred or not instrument.grid.aligned,
        only_counts=is_scan,
        may_be_noise_free=is_sharp(instrument) and data.ndim > 1,
    )
    # Whole counts were never resampled.
    if detector and not any(detector[1:]):
        return replace(
            with_detector(data, detector, None, counted=True), is_guess=not _is_mostly_dark(data)
        )
    found = None
    if instrument.grid.aligned:
        stds = detector.stds(data - detector.offset) if detector else np.ones(())
        found = find_correlation(data, stds, sampled_kernel(instrument) if blurred else None)
        # Noise under one step is shaped by the rounding, and a fit finds its level better.
        if found and found.std * float(np.nanmedian(stds)) < quantum(data):
            found = None
    if detector is None:
        return found and replace(correlated(np.array(found.std), found.correlation), is_guess=True)
    if found:
        detector = detector.with_std_times(found.std)
    # An offset stays in the data, since it cannot be told from a uniform background.
    noise = with_detector(data, detector, found.correlation if found else None, counted=False)
    return replace(noise, is_guess=True)


def _is_mostly_dark(counts: Values) -> bool:
    """The smallest error of a fit in the dark would then be mistaken for a higher gain."""
    return bool(np.mean(counts == 0) > 0.25)
