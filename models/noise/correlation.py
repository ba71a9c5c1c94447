"""Noise that goes together in neighbouring samples, as after resampling."""

import math

import numpy as np

from models.specs.arrays import Values

_SLOW_PART = np.array([1, 4, 6, 4, 1]) / 6
"""The autocorrelation of the filter (1, 2, 1), which passes what a scene's detail competes with."""


def white_factor(correlation: Values) -> float:
    """The std of the white noise that has as much slow power as this noise of std 1."""
    return math.sqrt(max(_power(correlation, _SLOW_PART), 1e-4))


def _power(correlation: Values, autocorrelation: Values) -> float:
    """What is left of the noise after a filter along every axis, relative to white noise."""
    for size in correlation.shape:
        lags = np.arange(len(autocorrelation)) - len(autocorrelation) // 2
        weights = np.interp(np.arange(size) - size // 2, lags, autocorrelation, 0, 0)
        correlation = np.tensordot(weights, correlation, 1)
    return float(correlation)
