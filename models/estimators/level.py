"""A scene's mean level, where neither the instrument nor a prior on differences sees it."""

import math
from dataclasses import replace

from models.estimators.task import Solution
from models.solvers.terms import squared
from models.specs.base import Notice

_BLIND_POWER = 1e-6  # Of the peak. A wavelet that is cut off sums to nearly zero, not to zero.
_SIGNIFICANT_STDS = 5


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
    notice = Notice(
        "level_undetermined",
        "The operator does not respond to a constant, so the scene's mean level is unknown. It "
        "was set to zero, and `std` is mostly that doubt. For the error of the detail, give a "
        "gaussian prior or a `reference`.",
    )
    return replace(
        solution,
        mean=solution.mean - level,
        draw=None if draw is None else lambda count: draw(count) - level,
        chain=None if chain is None else chain - level,
        notices=[*solution.notices, notice],
    )
