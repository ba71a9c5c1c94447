"""Scenes in one dimension."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from models.specs.arrays import Values
from models.specs.base import Shape
from models.synthetic.fields import log_uniform, rough_field


def peaks(shape: Shape, random: np.random.Generator) -> Values:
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
    return np.asarray(signal / (signal.max() or 1) + log_uniform(0.002, 0.15, random) * baseline)


def steps(shape: Shape, random: np.random.Generator) -> Values:
    """Plateaus with a little drift."""
    (size,) = shape
    jumps = random.random(size) < 1 / log_uniform(min(8, size / 4), min(200, size / 2), random)
    levels = random.random(size + 1)[np.cumsum(jumps)]
    drift = log_uniform(0.003, 0.06, random) * rough_field(shape, random.uniform(0.8, 2), random)
    return np.asarray(gaussian_filter1d(levels, log_uniform(0.1, 1, random)) + drift)
