"""Scenes in one dimension."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from models.common.shapes import Shape, Values
from models.synthetic.fields import Random, log_uniform, rough_field, smooth_field


def peaks(shape: Shape, random: Random) -> Values:
    """Lines that are Gaussian, Lorentzian, or a rise and a decay, on a drifting baseline."""
    (size,) = shape
    width = log_uniform(0.7, max(1.0, min(15, size / 12)), random)
    count = 1 + random.poisson(size / width * log_uniform(0.005, 0.08, random))
    widths = width * random.lognormal(0, 0.5, (count, 1))
    x = (np.arange(size) - random.uniform(0, size, (count, 1))) / widths
    decay = np.exp(-x.clip(0) / 3) * (x * widths + 1).clip(0, 1)
    lines = (np.exp(-np.square(x) / 2), 1 / (1 + np.square(x)), decay)[random.integers(3)]
    signal = random.lognormal(0, 0.8, count) @ lines
    baseline = np.exp(0.7 * rough_field(shape, random.uniform(1, 2.5), random))
    height = log_uniform(0.002, 0.5, random) * (random.random() < 0.75)
    return np.asarray(signal / (signal.max() or 1) + height * baseline)


def steps(shape: Shape, random: Random) -> Values:
    """Plateaus with a little drift."""
    (size,) = shape
    jumps = random.random(size) < 1 / log_uniform(min(8, size / 4), min(200, size / 2), random)
    levels = random.random(size + 1)[np.cumsum(jumps)]
    drift = log_uniform(0.003, 0.06, random) * rough_field(shape, random.uniform(0.8, 2), random)
    return np.asarray(gaussian_filter1d(levels, log_uniform(0.1, 1, random)) + drift)


def decays(shape: Shape, random: Random) -> Values:
    """Sudden rises, each followed by a sum of exponentials, which may ring."""
    (size,) = shape
    signal = np.zeros(size)
    for start in random.uniform(-0.1 * size, 0.7 * size, random.integers(1, 4)):
        time = np.arange(size) - start
        lifetimes = log_uniform(3, size / 2 + 3, random) * random.lognormal(0, 0.8, (3, 1))
        pulse = random.dirichlet([0.5] * 3) @ np.exp(-time.clip(0) / lifetimes)
        if random.random() < 0.2:
            pulse *= 1 + np.cos(time * log_uniform(0.03, 1, random))
        signal += random.lognormal(0, 0.7) * pulse * (time / log_uniform(0.5, 5, random)).clip(0, 1)
    return np.asarray(signal / (signal.max() or 1) + log_uniform(1e-4, 0.1, random))


def waves(shape: Shape, random: Random) -> Values:
    """A smooth or rough profile, with or without oscillations whose pitch wanders."""
    (size,) = shape
    signal = smooth_field(shape, log_uniform(2, size / 2 + 2, random), random)
    signal += log_uniform(0.003, 1, random) * rough_field(shape, random.uniform(0.7, 2), random)
    for _ in range(random.integers(3)):
        pitch = log_uniform(0.03, 1.2, random) * np.exp(
            0.3 * random.random() * smooth_field(shape, size, random)
        )
        envelope = np.exp(random.random() * smooth_field(shape, size / 8, random))
        signal += log_uniform(0.1, 2, random) * envelope * np.sin(np.cumsum(pitch))
    return np.asarray((signal - signal.min()) / (np.ptp(signal) or 1))
