"""Calibrate the means over squares of several sides, as `calibration` does single pixels."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from models.common.shapes import Values
from models.networks.observation import Observation
from models.solvers.terms import Quadratic
from models.specs.saved_model import REGION_SIDES
from models.uncertainty.joint import MatchedGaussian

LEVEL = 0.9
_ROUNDS, _GAINS = 4, (0.3, 5.0)
_TRUSTED_SQUARES = 60
"""So many give the interval to a tenth. With fewer, a gain stays nearer to its start."""


class RegionTrial:
    """An answer to a batch of one, with its true error. All are in the network's units."""

    def __init__(
        self,
        observation: Observation,
        std: Tensor,
        error: Tensor,
        truth_std: float = 0.0,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        likelihood = Quadratic(observation.operator, observation.precisions)
        variance = observation.operator.domain.extend(std[0]).square()
        generator = torch.Generator(std.device).manual_seed(0)
        self._gaussian = MatchedGaussian(likelihood, variance, generator, tick)
        self._error, self._truth_std = error, truth_std

    def scores(self, gains: Sequence[float]) -> list[Values]:
        """For each side, the squares' errors over their intervals' half-widths."""
        draws = self._gaussian.domain.frame(self._gaussian.examples(gains)).real
        # A std from few draws gives Student's t.
        width, found = float(stdtrit(len(draws), (1 + LEVEL) / 2)), []
        for side in REGION_SIDES:
            pixels = np.prod(np.minimum(side, draws.shape[1:]))
            variance = _means(draws, side).square().mean(0) + self._truth_std**2 / pixels
            found.append((_means(self._error, side)[0].abs() / variance.sqrt()).flatten() / width)
        return [one.cpu().numpy() for one in found]


def fitted_gains(trials: Sequence[RegionTrial], start: Sequence[float]) -> list[float]:
    """Those with which the intervals hold the truth as often as they say."""
    logs = np.log(start) if start else np.zeros(len(REGION_SIDES))
    first = logs.copy()
    for _ in range(_ROUNDS):
        sides = _pooled(trials, np.exp(logs).tolist())
        misses = np.log([max(float(np.quantile(scores, LEVEL)), 1e-3) for scores in sides])
        shrinkage = _TRUSTED_SQUARES / np.array([scores.size for scores in sides]) / 4
        logs = ((logs + misses + shrinkage * first) / (1 + shrinkage)).clip(*np.log(_GAINS))
    return [round(gain, 3) for gain in np.exp(logs).tolist()]


def region_coverage(trials: Sequence[RegionTrial], gains: Sequence[float]) -> list[float]:
    return [float(np.mean(scores <= 1)) for scores in _pooled(trials, gains)]


def _pooled(trials: Sequence[RegionTrial], gains: Sequence[float]) -> list[Values]:
    each = [trial.scores(gains) for trial in trials]
    return [np.concatenate(scores) for scores in zip(*each, strict=True)]


def _means(batch: Tensor, side: int) -> Tensor:
    for axis, size in enumerate(batch.shape[1:], 1):
        batch = batch.unfold(axis, min(side, size), min(side, size)).mean(-1)
    return batch
