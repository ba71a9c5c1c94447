"""Made-up noise of every kind that `auto` finds, with the estimate that it would make."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve, gaussian_filter
from scipy.signal import correlate

from models.common.shapes import Values
from models.networks.measurements import Measurement
from models.noise.correlation import white_factor
from models.noise.poisson import Detector, local_mean
from models.synthetic.fields import Random, log_uniform, smooth_field
from models.training.data.noise_distributions import standard_noise

_LEVEL_ERROR = 0.04  # Relative: about how well the level is estimated.


def white(clean: Values, std: float, random: Random) -> Measurement:
    noise = standard_noise(clean.shape, np.iscomplexobj(clean), random)
    return Measurement(clean + std * noise, std * random.lognormal(0, _LEVEL_ERROR))


def counted(clean: Values, std: float, random: Random, kernel: Values | None) -> Measurement:
    """Photons and read noise, with about that std at the mean signal."""
    signal, read_share = clean.clip(0), log_uniform(0.03, 0.7, random)
    gain = (1 - read_share**2) * std**2 / max(float(signal.mean()), 1e-3 * std)
    noise = (
        gain * random.poisson(signal / gain)
        - signal
        + random.normal(0, read_share * std, clean.shape)
    )
    data = clean + _filtered(noise, kernel)
    detector = Detector(gain, 0.0, read_share * std).with_std_times(
        random.lognormal(0, _LEVEL_ERROR)
    )
    return replace(_as_estimated(data, detector.stds(data), kernel), grows=True)


def correlated(clean: Values, std: float, random: Random, kernel: Values) -> Measurement:
    data = clean + std * _filtered(random.standard_normal(clean.shape), kernel)
    return _as_estimated(data, std * random.lognormal(0, _LEVEL_ERROR), kernel)


def uneven(clean: Values, std: float, random: Random) -> Measurement:
    stds = std * np.exp(
        random.uniform(0.1, 0.6) * smooth_field(clean.shape, log_uniform(3, 40, random), random)
    )
    return Measurement(clean + stds * random.standard_normal(clean.shape), stds)


def transmitted(clean: Values, std: float, random: Random) -> Measurement:
    """Line integrals from counts, of which thick parts let fewer through."""
    opacity = random.uniform(0.3, 4) / max(float(clean.max()), 1e-6)
    pattern = np.exp(opacity * (clean - np.median(clean)) / 2)
    data = clean + std * pattern * random.standard_normal(clean.shape)
    found = np.exp(opacity * (local_mean(data).clip(0, clean.max()) - np.median(clean)) / 2)
    return Measurement(data, std * found * random.lognormal(0, _LEVEL_ERROR))


def random_filter(ndim: int, random: Random) -> Values:
    """A filter of unit norm, as from resampling or from a detector's slow response."""
    point = np.zeros((5,) * ndim)
    point[(2,) * ndim] = 1
    widths = log_uniform(0.38, 0.8, random) * np.where(
        random.random(ndim) < 0.3, random.uniform(0.3, 1), 1
    )
    kernel = gaussian_filter(point, widths, mode="constant")
    return np.asarray(kernel / np.linalg.norm(kernel))


def _as_estimated(data: Values, stds: Values | float, kernel: Values | None) -> Measurement:
    if kernel is None:
        return Measurement(data, stds)
    correlation = correlate(kernel, kernel)
    return Measurement(data, stds * white_factor(correlation), correlation)


def _filtered(noise: Values, kernel: Values | None) -> Values:
    return noise if kernel is None else np.asarray(convolve(noise, kernel, mode="wrap"))
