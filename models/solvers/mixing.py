"""Whether Markov chains have mixed, by the split estimates of Gelman et al. (2013, 11.4-11.5)."""

from typing import NamedTuple

import numpy as np

from models.common.shapes import Values


class Mixing(NamedTuple):
    ess: Values
    r_hat: Values


def mixing(traces: Values) -> Mixing:
    """`traces` is (draw, chain, quantity)."""
    half = len(traces) // 2
    chains = np.concatenate([traces[:half], traces[-half:]], axis=1).astype(np.float64)
    centred = chains - chains.mean(axis=0)
    power = np.abs(np.fft.rfft(centred, 2 * half, axis=0)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1), axis=0)[:half] / half
    tiny = np.finfo(np.float64).tiny ** 0.5
    within = covariance[0] * half / (half - 1) + tiny
    pooled = covariance[0] + chains.mean(axis=0).var(axis=0, ddof=1) + tiny
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: half - half % 2].reshape(half // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs.clip(0), axis=0).sum(axis=0) - 1
    return Mixing(half * chains.shape[1] / np.maximum(time, 1), np.sqrt(pooled / within))
