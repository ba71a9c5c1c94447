"""Carry the uncertainty of an instrument, such as its PSF's width, into a posterior."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from models.common.outcome import Progress
from models.estimators.further_errors import widened
from models.estimators.posterior import Estimator, Posterior
from models.estimators.problem import Problem
from models.noise.model import NoiseModel


class UncertainInstrumentEstimator:
    """It inverts again with each uncertain parameter one std off. The change is one more error."""

    def __init__(self, exact: Estimator) -> None:
        self._exact, self.batch, self.bytes_per_pixel = exact, exact.batch, exact.bytes_per_pixel

    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        pairs = zip(problems, self._exact(problems, progress), strict=True)
        return [self._widened(problem, posterior, progress) for problem, posterior in pairs]

    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        other = copy(self)
        other._exact, noises = self._exact.for_tiles(samples, overview, progress)
        return other, noises

    def _widened(self, problem: Problem, posterior: Posterior, progress: Progress) -> Posterior:
        if posterior.std is None:
            return posterior
        others = [
            replace(
                problem,
                terms=[replace(t, instrument=off) if t is term else t for t in problem.terms],
            )
            for term in problem.terms
            for off in term.instrument.one_std_off
        ]
        if not others:
            return posterior
        answers = self._exact(others, lambda *_: progress(1, "Inverting with another PSF width"))
        changes = np.stack([answer.mean - posterior.mean for answer in answers])
        return widened(posterior, changes, np.random.default_rng([problem.seed, 2]))
