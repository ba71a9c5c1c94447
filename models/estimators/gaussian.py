"""The exact posterior, where the prior and the noise are Gaussian."""

import torch

from models.estimators.evidence import maximize_evidence
from models.estimators.task import Solution, Task, not_converged
from models.solvers.gaussian import EXACT_TOLERANCE, Gaussian
from models.solvers.objective import Objective

_DENSE_SIZE, _DRAWS = 6000, 64
"""Up to that size a dense inverse takes seconds. Beyond it, the draws give the std to 9%."""
_MEAN_TOLERANCE = 1e-12
_COVARIANCE_TOLERANCE = 1e-4
"""The error of a variance is of second order in that of the solve."""
_QUICK_TOLERANCE, _QUICK_STEPS = 1e-5, 100
_LARGE_VOLUME, _STEPS_ON_LARGE_VOLUMES = 300_000, 25
"""Further steps there mostly change the outer planes, and take longer than the default does."""


def wiener(objective: Objective, task: Task) -> Solution:
    """The mean alone."""
    is_large = objective.domain.ndim == 3 and objective.domain.size > _LARGE_VOLUME
    objective, start = maximize_evidence(objective.without_counts(), task, roughly=is_large)
    steps = _STEPS_ON_LARGE_VOLUMES if is_large else _QUICK_STEPS
    solved = Gaussian(objective.quadratics, task.tick).mean(_QUICK_TOLERANCE, start, steps)
    return Solution(objective, solved.solution[0])


def gaussian_posterior(objective: Objective, task: Task) -> Solution:
    task.stage(0, "Choosing the prior's weight")
    objective, start = maximize_evidence(objective, task)
    task.stage(0.2, "Solving for the mean")
    gaussian = Gaussian(objective.quadratics, task.tick)
    mean, converged = gaussian.mean(_MEAN_TOLERANCE, start)
    task.stage(0.4, "Computing the uncertainty")
    marginal = gaussian.marginal_variance(_DENSE_SIZE, _DRAWS, EXACT_TOLERANCE, task.generator)
    solution = Solution(objective, mean[0], marginal.variance.sqrt())
    solution.draw = lambda count: mean + gaussian.draw(count, EXACT_TOLERANCE, task.generator)
    solution.covariance_times = lambda x: torch.cat(
        [
            gaussian.solve(b, _COVARIANCE_TOLERANCE).solution
            for b in x.split(gaussian.batches(len(x)))
        ]
    )
    solution.figures["std_monte_carlo_error"] = marginal.relative_error
    if not (converged and marginal.converged):
        solution.notices.append(not_converged("The linear solver stopped at its step limit."))
    return solution
