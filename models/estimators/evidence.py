"""γ and the noise levels of a Gaussian problem, by marginal likelihood (MacKay 1992)."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from models.estimators.divergence import Probes
from models.estimators.initialization import first_gamma
from models.estimators.task import Task
from models.operators.transforms import Gradient
from models.solvers.gaussian import Gaussian
from models.solvers.objective import Objective
from models.solvers.terms import LpPenalty

_MAX_ROUNDS = 30
_EFFORT, _ROUGH_EFFORT = (25, 0.02), (8, 0.15)
"""The solver's steps in a round, and the relative change below which the search ends."""
_MAX_CHANGE, _GAMMA_RANGE = 30.0, 1e6
"""In a round, and in all. For a flat scene the evidence rises with γ for ever."""


def with_settled_noise(objective: Objective, task: Task) -> Objective:
    """With each noise level fixed at what a smoothness prior finds."""
    if not objective.has_free_noise:
        return objective
    penalty = LpPenalty(Gradient(objective.domain), 2.0, 1.0)
    smooth = replace(objective.without_counts(), penalty=penalty, given_gamma=None)
    pairs = zip(objective.likelihoods, maximize_evidence(smooth, task)[0].likelihoods, strict=True)
    scaled = (own.with_noise_times(found.noise_factor / own.noise_factor) for own, found in pairs)
    return replace(objective, likelihoods=[replace(one, noise_range=(1, 1)) for one in scaled])


def maximize_evidence(
    objective: Objective, task: Task, *, roughly: bool = False
) -> tuple[Objective, Tensor | None]:
    """The objective with its numbers chosen, and an estimate to start from."""
    transform, given = objective.penalty.operator, objective.given_gamma
    if transform.is_pointwise and any(o.operator.smooth_data_axes for o in objective.likelihoods):
        # A white prior would take the noise of a smooth scene for detail.
        objective = with_settled_noise(objective, task)
    objective = objective.with_gamma(first := given or first_gamma(objective))
    if given and not objective.has_free_noise:
        return objective, None
    # The reference has no say: it is one more look at this unknown, not at the prior.
    reference, start = objective.reference, replace(objective, reference=None)
    objective, probes, x, levels = start, Probes(start, task.generator), None, np.ones(1)
    counts = np.array([one.count for one in start.likelihoods])
    noise_ranges = np.transpose([one.noise_range for one in start.likelihoods])
    unpenalized = bool(transform.derivative_order) * (1 + objective.domain.is_complex)
    steps, settled = _ROUGH_EFFORT if roughly else _EFFORT
    for _ in range(_MAX_ROUNDS):
        task.tick()
        # All items take the same number of steps, so that their differences mean something.
        gaussian = Gaussian(probes.applied(objective).quadratics, task.tick)
        x = gaussian.mean(1e-7, x, steps).solution
        fits = probes.read([one.operator.forward(x) for one in start.likelihoods])
        degrees_of_freedom = np.clip([fit.degrees_of_freedom for fit in fits], 0, counts)
        variances = [fit.misfit for fit in fits] / np.maximum(counts - degrees_of_freedom, 1e-3)
        before, levels = levels, np.sqrt(variances).clip(*noise_ranges)
        gamma, penalty = objective.penalty.gamma, objective.penalty.value(transform.forward(x[:1]))
        change = max(degrees_of_freedom.sum() - unpenalized, 0.1) / (2 * float(penalty) + 1e-30)
        change = min(max(change, 1 / _MAX_CHANGE), _MAX_CHANGE, first * _GAMMA_RANGE / gamma)
        objective = start.with_gamma(given or float(gamma * change)).with_noise_times(
            levels.tolist()
        )
        moved = (
            abs(math.log(objective.penalty.gamma / gamma)) + np.abs(np.log(levels / before)).max()
        )
        if moved < settled:
            break
    assert x is not None
    return replace(objective, reference=reference), x[:1]
