"""A scene's mean level, where neither the instrument nor a prior on differences sees it."""

import math
from dataclasses import replace

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Values
from models.estimators.further_errors import widened
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem
from models.estimators.task import Solution
from models.operators.domain import Placement
from models.solvers.terms import squared

_BLIND_POWER = 1e-6  # Of the peak. A wavelet that is cut off sums to nearly zero, not to zero.
_SIGNIFICANT_STDS = 5
_NOTICE = Notice(
    "level_undetermined",
    "The operator does not respond to a constant, so the scene's mean level is unknown. It "
    "was set to zero, and `std` is mostly that uncertainty. For the error of the detail, give a "
    "gaussian prior or a `reference`.",
)


def with_unseen_level(problem: Problem, posterior: Posterior, placement: Placement) -> Posterior:
    """For a prior that says nothing of the level. It may be as far off as the scene is wide."""
    if problem.bounds.are_set or problem.reference is not None:
        return posterior
    for term in problem.terms:
        operator = term.operator(placement)
        power = np.broadcast_to(np.abs(operator.response_to_level) ** 2, term.data.shape)
        if power.mean(where=term.measured) > _BLIND_POWER * operator.peak_power:
            return posterior
    assert posterior.std is not None
    level, random = posterior.mean.mean(), np.random.default_rng(problem.seed)
    level_std = math.hypot(
        float(np.ptp(np.abs(posterior.mean - level))), float(posterior.std.max())
    )

    def draw(count: int) -> Values:
        return np.asarray(posterior.sample(count) - level)

    notices = [*posterior.notices, _NOTICE]
    centred = replace(posterior, mean=posterior.mean - level, draw=draw, notices=notices)
    return widened(centred, np.full((1, *posterior.mean.shape), level_std), random)


def with_unseen_level_at_zero(solution: Solution) -> Solution:
    """Every level then fits alike, and the solver's is magnified noise. The std stays as wide."""
    objective, draw, chain = solution.objective, solution.draw, solution.chain
    if objective.bounds.are_set or not objective.penalty.operator.derivative_order:
        return solution
    domain, precision = objective.domain, 0.0
    for term in objective.data_quadratics:
        power = squared(term.operator.forward(domain.zeros(1) + 1))
        measured = (term.weights > 0).expand_as(power)
        if float(power[measured].mean()) > _BLIND_POWER * term.operator.peak_power:
            return solution
            return solution
        precision += float((power * term.weights).sum())
    level = domain.frame(solution.mean).mean()
    if float(level.abs()) * math.sqrt(precision) > _SIGNIFICANT_STDS:
        return solution
    return replace(
        solution,
        mean=solution.mean - level,
        draw=None if draw is None else lambda count: draw(count) - level,
        chain=None if chain is None else chain - level,
        notices=[*solution.notices, _NOTICE],
    )
