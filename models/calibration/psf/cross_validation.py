"""How well the shipped network predicts a measurement under one PSF or another.

With n a further draw of the noise, g + a n and g − n / a have independent errors (Pang et al.
2021). One is inverted and the other predicted. Over all noise levels, that loss adds up to the
evidence (Guo et al. 2005).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from models.calibration.trials import Trial, Trials
from models.common.shapes import Values
from models.estimators.centring import large_level, less_level
from models.estimators.problem import DataTerm
from models.noise.model import rms
from models.physics.instrument import Instrument
from models.specs.priors import Bounds

SIDES = {1: (4096,), 2: (128, 128), 3: (16, 48, 48)}
"""Of an excerpt that is enough for a few parameters."""
_LEAST_NOISE = 0.1
"""Over the contrast. Under less, a small error of the PSF costs as much as a large one."""
_BLOCKS, _MOST_STEPS, _RESAMPLINGS = 64, 6, 100
_LEAST_STD = 0.35  # In steps. The network's prior is not the scene's.


class Minimum(NamedTuple):
    steps: float
    std: float
    lead: float
    """Over the start, as `lead_of` gives it."""


class CrossValidation:
    def __init__(
        self, term: DataTerm, trials: Trials, least_noise: float = _LEAST_NOISE, seed: int = 0
    ) -> None:
        if level := large_level(term):
            term = less_level(term, level)
            trials = replace(trials, bounds=Bounds(*(one - level for one in trials.bounds)))
        own = np.broadcast_to(term.noise.stds / term.noise.white_factor, term.data.shape)
        factor = max(1.0, least_noise * float(np.nanstd(term.data)) / rms(own[term.measured]))
        draw = np.nan_to_num(own) * _draw(term, np.random.default_rng(seed))
        noise = replace(term.noise.times(math.hypot(1, factor)), counted=False)
        noisier = term.data + factor * draw
        self._term = DataTerm(term.instrument, noisier, noise, is_centred=term.is_centred)
        self._apart = (factor + 1 / factor) * draw * term.measured
        self._trials = replace(trials, is_small=False)

    def trial(self, instrument: Instrument) -> Trial:
        """Its residual is that of the copy that was not inverted."""
        (trial,) = self._trials([replace(self._term, instrument=instrument)])
        return trial._replace(residual=trial.residual - self._apart)

    def losses(self, instrument: Instrument) -> Values:
        """One for each block, so that chance can be told."""
        trial = self.trial(instrument)
        squares = (trial.residual * trial.term.inverse_stds) ** 2 / 2
        count = round(_BLOCKS ** (1 / min(2, squares.ndim)))
        for axis in range(-min(2, squares.ndim), 0):
            starts = np.unique(np.arange(count) * squares.shape[axis] // count)
            squares = np.add.reduceat(squares, starts, axis)
        return np.asarray(squares.sum(tuple(range(squares.ndim - 2))).ravel())


def lead_of(losses: Values, other: Values) -> float:
    """By how many standard errors the first is the smaller. By ratios, so all blocks count."""
    gains = np.log1p(other) - np.log1p(losses)
    return float(gains.sum() / (gains.std() * math.sqrt(len(gains)) or np.inf))


def minimum_along(
    losses_at: Callable[[float], Values], least: float = -np.inf, most: float = np.inf
) -> Minimum:
    """Downhill from 0 by whole steps, and then by a parabola through half steps."""
    losses, best = cache(lambda steps: losses_at(min(max(steps, least), most))), 0.0

    def lowest(step: float) -> float:
        return min((best, best - step, best + step), key=lambda steps: losses(steps).sum())

    if math.isfinite(most):  # A plateau may lie between.
        best = min((0.0, most), key=lambda steps: losses(steps).sum())
    while abs(best) < _MOST_STEPS and (lower := lowest(1)) != best:
        best = lower
    step = 0.5 if best else 1.0
    best = lowest(step)
    around = np.array([losses(best + side * step) for side in (-1, 0, 1)])
    blocks = around.shape[1]
    counts = np.random.default_rng(0).poisson(1.0, (blocks, _RESAMPLINGS))
    before, here, after = around @ np.c_[np.ones(blocks), counts]
    offsets = step * ((before - after) / (2 * (before + after - 2 * here).clip(1e-9))).clip(-2, 2)
    std = math.hypot(offsets[1:].std(), _LEAST_STD)
    return Minimum(
        float(np.clip(best + offsets[0], least, most)), std, lead_of(losses(best), losses(0.0))
    )


def _draw(term: DataTerm, random: np.random.Generator) -> Values:
    """Of variance 1, and correlated as the term's noise is."""
    white, correlation = random.standard_normal(term.data.shape), term.noise.correlation
    if correlation is None:
        return white
    power = np.abs(np.fft.fftn(correlation, white.shape, range(white.ndim)))
    return np.asarray(np.fft.ifftn(np.fft.fftn(white) * np.sqrt(power / power.mean())).real)
