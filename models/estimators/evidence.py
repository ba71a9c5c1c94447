"""γ and the noise level of a Gaussian problem, by marginal likelihood (MacKay 1992)."""

import math
from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from models.estimators.divergence import Probes
from models.estimators.initialization import first_gamma
from models.estimators.problem import Problem
from models.estimators.task import Task
from models.operators.transforms import Gradient, Pixels
from models.solvers.gaussian import Gaussian
from models.solvers.terms import Power

_MAX_ROUNDS = 30
_SETTLED = 0.02
_MAX_CHANGE = 30.0
_GAMMA_RANGE = 1e6


def maximize_evidence(problem: Problem, task: Task) -> tuple[Problem, Tensor | None]:
    """The problem with its numbers chosen, and an estimate to start from."""
    gamma, noise_range, tick = task.gamma, task.noise_range, task.tick
    white = isinstance(problem.penalty.map, Pixels) and problem.operator.smooth_data_axes
    if white and noise_range[0] < noise_range[1]:
        # A white prior would take the noise of a smooth scene for detail.
        smooth = replace(problem, penalty=Power(Gradient(problem.operator), 2.0, 1.0))
        level = maximize_evidence(smooth, replace(task, gamma=None))[0].noise_factor
        noise_range = (level, level)
    first = gamma or first_gamma(problem)
    problem = problem.with_gamma(first)
    if gamma and noise_range[0] == noise_range[1]:
        return problem.with_noise_times(noise_range[0]), None
    # The reference has no say: it is one more look at this unknown, not at the prior.
    reference, problem = problem.reference, replace(problem, reference=None)
    probes, x = Probes(problem, task.generator), None
    unpenalized = isinstance(problem.penalty.map, Gradient) * (1 + problem.operator.is_complex)
    for _ in range(_MAX_ROUNDS):
        tick()
        x = _probed_means(probes.applied(problem), x, tick)
        misfit, freedom, _ = probes.read(problem.operator.forward(x))
        freedom = min(max(freedom, 0.0), problem.measured)
        level = math.sqrt(misfit / max(problem.measured - freedom, 1e-3))
        noise_change = min(max(level, noise_range[0]), noise_range[1]) / problem.noise_factor
        penalty = float(problem.penalty.value(problem.penalty.map.forward(x[:1])))
        change = 1.0 if gamma else max(freedom - unpenalized, 0.1) / (2 * penalty + 1e-30)
        change = min(
            max(change, 1 / _MAX_CHANGE), _MAX_CHANGE, first * _GAMMA_RANGE / problem.penalty.gamma
        )
        problem = problem.with_gamma(problem.penalty.gamma * change).with_noise_times(noise_change)
        if abs(math.log(change)) + abs(math.log(noise_change)) < _SETTLED:
            break
    assert x is not None
    return replace(problem, reference=reference), x[:1]


def _probed_means(problem: Problem, start: Tensor | None, tick: Callable[[], None]) -> Tensor:
    """All items take the same number of steps, so that their differences mean something."""
    return Gaussian(problem.quadratics, tick).mean(1e-7, start, max_steps=25).solution
