"""Slices that `across` joins, under any estimator. It answers each from data that are pooled."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from models.calibration.calibrating import Solved
from models.common.outcome import Progress, part_of
from models.common.shapes import Values
from models.estimators.further_errors import scene_errors
from models.estimators.posterior import Estimator, Posterior
from models.estimators.problem import Problem
from models.noise.model import NoiseModel
from models.pipeline.patches import Estimate, estimate_of
from models.pipeline.series.joint_results import Series
from models.pipeline.solving import solve
from models.series.frames import PooledFrames, pool_frames
from models.specs.plans.inversion import InversionPlan

_LEAST_POOLED = 1.5  # Slices. Fewer gain nothing that shows.
_EXCESS_DRAWS = 16  # The part that they give is small, so it need not be exact.


def joined_frames(
    plan: InversionPlan, alone: list[Solved], estimator: Estimator, progress: Progress
) -> Series:
    """`alone` are the slices' own answers, which have settled their noise and calibration."""
    assert plan.across
    progress(0, "Comparing neighbours")
    shape, terms = plan.across.shape, [one.problem.terms[0] for one in alone]
    noises = [one.posterior.fits[0].noise for one in alone]

    def whole(parts: Sequence[Values]) -> Values:
        return np.reshape(parts, (*shape, *np.shape(parts)[1:]))

    data, variances = whole([term.data for term in terms]), whole(list(map(_variances, alone)))
    # The weight of a count must not depend on the count.
    weights = np.ones(data.shape) if any(noise.detector for noise in noises) else 1 / variances
    instrument = terms[0].instrument
    may_drift = instrument.grid.aligned and not instrument.data_is_complex
    found = pool_frames(data, weights, variances, len(shape), may_drift=may_drift)
    axes = tuple(range(len(shape), data.ndim))
    counts = (variances.mean(axes) / found.variances.mean(axes)).ravel() if found else np.ones(1)
    if not found or counts.max() < _LEAST_POOLED:
        own = [one.posterior for one in alone]
        return Series(_estimates(plan, alone), np.ones(len(alone)), _independent(own))
    flat = (len(alone), *terms[0].data.shape)
    parts = (found.data.reshape(flat), found.variances.reshape(flat), counts)
    problems = list(map(_pooled_problem, alone, *parts))
    posteriors: list[Posterior] = []
    for start in range(0, len(problems), estimator.batch):
        batch = problems[start : start + estimator.batch]
        posteriors += solve(estimator, batch, part_of(progress, start, len(problems), len(batch)))
    errors = _JointErrors(found, problems, posteriors)
    random = np.random.default_rng([plan.request.seed, 7])
    added = np.sqrt(np.mean(np.abs(errors.excess(_EXCESS_DRAWS, random)) ** 2, axis=0))
    solved = list(map(_as_answer_to, alone, problems, posteriors, added))
    return Series(_estimates(plan, solved), counts, errors.draws)


def _estimates(plan: InversionPlan, solved: list[Solved]) -> list[Estimate]:
    request = plan.request.model_copy(update={"samples": 0})
    return [estimate_of(one, request) for one in solved]


def _independent(posteriors: list[Posterior]) -> Callable[[int, np.random.Generator], Values]:
    return lambda count, _: np.stack([one.sample(count) for one in posteriors], 1)


def _variances(solved: Solved) -> Values:
    """Of each sample's whole value, so both parts of a complex one."""
    term, fit = solved.problem.terms[0], solved.posterior.fits[0]
    variances = np.where(term.measured, fit.noise.stds / fit.noise.white_factor, np.nan) ** 2
    if fit.noise.counted and (detector := fit.noise.detector):
        variances = detector.variance(term.data - fit.residual)
    variances = np.where(term.measured, variances, np.nanmean(variances))
    return np.asarray(variances * (1 + np.iscomplexobj(term.data)))


def _pooled_problem(alone: Solved, data: Values, variances: Values, count: float) -> Problem:
    term, own = alone.problem.terms[0], alone.posterior.fits[0].noise
    stds = np.sqrt(variances / (1 + np.iscomplexobj(data))) * own.white_factor
    detector = own.detector and own.detector.with_std_times(count**-0.5)
    noise = NoiseModel(stds, detector=detector, correlation=own.correlation)
    return replace(alone.problem, terms=[replace(term, data=data, noise=noise)])


def _as_answer_to(alone: Solved, pooled: Problem, posterior: Posterior, added: Values) -> Solved:
    """With the residual of the slice's own data, against its own noise."""
    term, fit = alone.problem.terms[0], posterior.fits[0]
    residual = np.where(term.measured, fit.residual + term.data - pooled.terms[0].data, 0)
    fit = alone.posterior.fits[0]._replace(residual=residual, nuisances=fit.nuisances)
    assert posterior.std is not None
    parts = {
        name: np.hypot(part, added) if name == "aleatoric" else part
        for name, part in posterior.std_parts.items()
    }
    std = np.hypot(posterior.std, added)
    whole = replace(posterior, fits=[fit], std=std, std_parts=parts, quantiles=None)
    return alone._replace(posterior=whole)


class _JointErrors:
    def __init__(
        self, pooled: PooledFrames, problems: list[Problem], posteriors: list[Posterior]
    ) -> None:
        self._pooled, self._problems, self._posteriors = pooled, problems, posteriors
        self._shape = pooled.data.shape[: len(pooled.comparison.intact)]

    def excess(self, count: int, random: np.random.Generator) -> Values:
        """What the coarser octaves add, since they were pooled less. As (draw, slice, *scene)."""
        flat = (count, len(self._problems), *self._problems[0].terms[0].data.shape)
        moves = np.reshape([self._pooled.excess_noise(random) for _ in range(count)], flat)
        each = zip(self._problems, self._posteriors, moves.swapaxes(0, 1), strict=True)
        errors = np.stack([scene_errors(one.terms[0], found, own) for one, found, own in each], 1)
        return errors if np.iscomplexobj(self._posteriors[0].mean) else errors.real

    def draws(self, count: int, random: np.random.Generator) -> Values:
        scenes = self.excess(count, random)
        means = np.array([one.mean for one in self._posteriors])
        own = np.stack([one.draw(count) for one in self._posteriors if one.draw], 1) - means
        for scene, errors in zip(scenes, own, strict=True):
            mixed = self._pooled.together(errors.reshape(*self._shape, *means.shape[1:]))
            scene += means + mixed.reshape(means.shape)
        return np.stack(list(map(_bounded, self._posteriors, scenes.swapaxes(0, 1))), 1)


def _bounded(posterior: Posterior, draws: Values) -> Values:
    return replace(posterior, draw=lambda _: draws, draws_are_gaussian=True).sample(len(draws))
