"""Solve for a scene's departure from its level, where that level dwarfs the contrast.

Solvers stop at a share of the data's norm, and networks work in single precision. Under a large
offset, both would lose the contrast.
"""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import torch

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.posterior import Estimator, Posterior
from models.estimators.problem import DataTerm, Problem
from models.noise.model import LARGE_OFFSET, NoiseModel, rms, signal_size
from models.operators.domain import Placement
from models.specs.priors import Bounds, GaussianPrior, InversionPrior, LpPrior

_EXACT = Placement(torch.float64)


class CentredEstimator:
    def __init__(self, inner: Estimator, prior: InversionPrior | None) -> None:
        self._inner, self.batch, self.bytes_per_pixel = inner, inner.batch, inner.bytes_per_pixel
        self._prior_mean = prior.mean if isinstance(prior, GaussianPrior) else None
        is_about_zero = isinstance(prior, LpPrior) and prior.transform == "identity"
        self._fixed_level = 0.0 if is_about_zero else None

    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        levels = [self._level_of(problem) for problem in problems]
        posteriors = self._inner(list(map(self._centred, problems, levels)), progress)
        return list(map(_restored, posteriors, problems, levels))

    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        other, level = copy(self), self._level_of(overview)
        overview, *samples = (self._centred(problem, level) for problem in (overview, *samples))
        other._inner, noises = self._inner.for_tiles(samples, overview, progress)
        other._fixed_level = level
        return other, noises

    def _level_of(self, problem: Problem) -> float:
        if self._fixed_level is not None:
            return self._fixed_level
        # The noise of counts depends on their level.
        if any(term.noise.detector or term.instrument.is_complex for term in problem.terms):
            return 0.0
        return large_level(problem.terms[0])

    def _centred(self, problem: Problem, level: float) -> Problem:
        if not level:
            return problem
        mean, reference = problem.prior_mean, problem.reference
        if isinstance(self._prior_mean, float):
            mean = np.full(problem.terms[0].operator(_EXACT).domain.frame_shape, self._prior_mean)
        return replace(
            problem,
            terms=[less_level(term, level) for term in problem.terms],
            bounds=Bounds(problem.bounds.low - level, problem.bounds.high - level),
            prior_mean=None if mean is None else mean - np.float64(level),
            reference=None if reference is None else reference - np.float64(level),
        )


def large_level(term: DataTerm) -> float:
    """The constant scene that explains nearly all of the data, or else 0."""
    data = term.data[term.measured]
    if term.noise.detector or np.iscomplexobj(data):
        return 0.0
    if (size := rms(data)) <= LARGE_OFFSET * signal_size(data):
        return 0.0
    response = np.broadcast_to(_response(term), term.data.shape)[term.measured]
    level = float(np.linalg.lstsq(response[:, None], data)[0][0])
    return level if size > LARGE_OFFSET * rms(data - level * response) else 0.0


def less_level(term: DataTerm, level: float) -> DataTerm:
    return replace(term, data=term.data - level * _response(term), is_centred=True)


def _response(term: DataTerm) -> Values:
    """To a scene of ones."""
    return np.asarray(term.gain * term.operator(_EXACT).response_to_level)


def _restored(centred: Posterior, problem: Problem, level: float) -> Posterior:
    if not level:
        return centred
    draw, quantiles, figures = centred.draw, centred.quantiles, dict(centred.figures)
    if "prior_mean" in figures:
        figures["prior_mean"] += level
    posterior = replace(centred, mean=centred.mean + level, bounds=problem.bounds, figures=figures)
    if draw:
        posterior.draw = lambda count: draw(count) + level
    if quantiles:
        posterior.quantiles = lambda share: ((q := quantiles(share))[0] + level, q[1] + level)
    return posterior
